"""What the methods solve: a mesh with electrodes, and data on it. Nothing here knows files."""
