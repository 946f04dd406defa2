"""The Harmonic Bz iteration, and its variants `bz`, `rbz` and `fast`."""
