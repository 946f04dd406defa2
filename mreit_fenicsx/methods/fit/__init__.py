"""The parts of the method `fit`."""
