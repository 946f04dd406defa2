"""Scans as arrays, and the image processing on them. Nothing here knows DOLFINx or files."""
