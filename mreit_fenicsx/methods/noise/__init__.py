"""Noise with a smooth part: the waves that it is made of, learning its spectrum, and whitening it."""
