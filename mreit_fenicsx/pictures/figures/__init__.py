"""Whole figures, one to a module."""
