"""A function for each command, grouped by what it must import."""
