"""From a scan to a result: the functions behind the commands. Each is collective."""
