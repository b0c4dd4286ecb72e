"""The command line: the parser, and a function for each command."""
