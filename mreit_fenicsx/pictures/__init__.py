"""Pictures of scans and results, in NumPy, matplotlib and PyVista. Lengths are drawn in millimetres."""
