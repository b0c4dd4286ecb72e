"""The files that users write or keep."""
