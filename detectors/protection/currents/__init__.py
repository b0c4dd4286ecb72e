"""The differentials that need nothing but the terminals' currents."""
