"""From a case file to a scan."""
