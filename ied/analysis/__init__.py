"""Turns record files into settings, events and calibrations."""
