"""What the workflow gives back, as NumPy arrays on the scan's grid, the same on every rank."""
