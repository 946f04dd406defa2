"""How Bz changes with what a scan's description may have wrong: surfaces, registration and pads."""
