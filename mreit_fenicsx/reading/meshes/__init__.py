"""Mesh files, with their tags and named groups."""
