"""Whether a scan can be solved, and whether its data agree with its description."""
