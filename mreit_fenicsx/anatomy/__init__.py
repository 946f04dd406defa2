"""The body's labels, meshes and diffusion tensors, as arrays."""
