"""The station: the event store and the web page."""
