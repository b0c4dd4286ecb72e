"""The service against a simulated line whose truth is known."""
