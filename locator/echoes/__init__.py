"""The distance from the reflections that follow a first front."""
