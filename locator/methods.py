"""The names under which the elements give their distances."""

TWO_ENDED = "two_ended"
ONE_ENDED, UNSYNCHRONISED = "one_ended", "unsynchronised"
TAKAGI, IMPEDANCE_TWO_ENDED = "takagi", "impedance_two_ended"
NEURAL = "neural"
