"""Volumes, through PyVista."""
