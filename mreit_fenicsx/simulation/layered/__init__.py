"""Bodies of smooth layers and inclusions, solved in spherical harmonics, so that no staircase enters."""
