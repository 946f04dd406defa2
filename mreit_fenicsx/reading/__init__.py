"""From the user's files to a scan. Units and axes are converted here, once."""
