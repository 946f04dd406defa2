"""A slice of a scan, drawn in the world frame."""
