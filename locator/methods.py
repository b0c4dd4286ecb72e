"""The names under which the elements give their distances."""

TWO_ENDED, ECHO_SPEED, EARTH_MODE = "two_ended", "two_ended_echo_speed", "earth_mode"
ONE_ENDED, UNSYNCHRONISED = "one_ended", "unsynchronised"
TAKAGI, IMPEDANCE_TWO_ENDED = "takagi", "impedance_two_ended"
NEURAL, PLUGIN = "neural", "plugin"
