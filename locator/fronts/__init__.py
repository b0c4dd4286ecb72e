"""The first fronts: pairing the two ends' flags, and the distance from their lag."""
