"""Learning from known faults: the calibration and the training of the networks."""
