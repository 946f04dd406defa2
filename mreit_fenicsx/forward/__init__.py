"""Forward models: the potentials that a conductivity gives, in full or reduced."""
