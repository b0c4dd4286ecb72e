"""An electromagnetic-transient model of a line and its surroundings. See docs/simulator.md."""
