"""Conductivity images from MREIT scans, on FEniCSx.

The names here are the public API; all modules below are internal. Each is imported on first use, so
that reading files and evaluating a saved reduced model need no DOLFINx.
"""

from . import launcher

launcher.end_all_ranks_on_failure()  # before any library, which one node may lack

import lazy_loader  # noqa: E402

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
