"""The protection study: security and dependability on blind scenarios, and SIR diagrams."""
