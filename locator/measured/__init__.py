"""What the first waves and the phasors say: the type, switching, impedance, the networks."""
