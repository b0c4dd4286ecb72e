"""The published studies' own triggers."""
