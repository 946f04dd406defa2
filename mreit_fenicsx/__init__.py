"""Conductivity images from MREIT scans, on FEniCSx."""
