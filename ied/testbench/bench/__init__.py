"""Benchmarks, each against a baseline on the same machine."""
