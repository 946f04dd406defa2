"""Image files, as they are stored."""
