"""Simulation, the demo, soaks, studies, benchmarks and training cases."""
