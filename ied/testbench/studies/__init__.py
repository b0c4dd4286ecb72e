"""Campaigns of simulated faults that hold the methods against the published studies."""
