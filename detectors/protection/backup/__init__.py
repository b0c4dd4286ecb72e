"""The elements that one ac terminal runs on its own phasors, behind the fast ones."""
