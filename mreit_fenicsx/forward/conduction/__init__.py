"""From the conductivity to potentials and currents."""
