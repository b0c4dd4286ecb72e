"""The event store, and what can be taken out of it."""
