"""Time-domain protection: samples in, pick-ups and trips out. See docs/protection.md."""
