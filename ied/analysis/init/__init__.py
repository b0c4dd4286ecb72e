"""`ied init`: a commented settings file, from the records and their headers."""
