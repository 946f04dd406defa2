"""Simulated scans, from a discretisation that shares nothing with the reconstruction."""
