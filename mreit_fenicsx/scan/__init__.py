"""The records that describe a scan, in SI units."""
