"""The reconstruction methods. Each takes a Problem and gives a Solution."""
