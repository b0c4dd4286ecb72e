"""One file for each kind of measurement. Each says how well every hypothesis explains it."""
