"""Reading and writing files. Units and axes are converted here, once."""
