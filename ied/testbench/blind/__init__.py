"""The blind study: whole scenarios from a seed, of which the locator sees only what a user has."""
