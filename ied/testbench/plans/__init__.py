"""`ied test`: plans of cases, played offline or in a lab, and judged. See docs/testing.md."""
