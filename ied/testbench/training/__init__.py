"""`ied train`."""
