"""From results to files, which appear together or not at all."""
