"""One conductivity for each tissue, fitted to Bz through a reduced model of the current."""
