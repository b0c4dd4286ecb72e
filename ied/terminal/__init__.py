"""One line terminal: blocks in, flags and oscillography out."""
