"""The names under which distances are given, and how sure one must be."""

TWO_ENDED, EARTH_MODE = "two_ended", "earth_mode"
ONE_ENDED, UNSYNCHRONISED = "one_ended", "unsynchronised"
TAKAGI, IMPEDANCE_TWO_ENDED, CHARGING = "takagi", "impedance_two_ended", "charging_current"
NEURAL, PLUGIN, PHASORS = "neural", "plugin", "phasors"

# A distance less sure than this share of the line is no help to a crew.
MOST_UNCERTAIN = 0.1
