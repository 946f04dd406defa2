"""From currents to Bz."""
