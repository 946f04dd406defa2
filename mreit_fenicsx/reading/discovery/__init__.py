"""What the files in a folder of scans are, for `mreit init`."""
