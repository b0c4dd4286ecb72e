"""From record files to settings, events and calibrations."""
