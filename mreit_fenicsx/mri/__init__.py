"""From complex MR images to Bz and its Laplacian. Nothing here knows DOLFINx or files."""
