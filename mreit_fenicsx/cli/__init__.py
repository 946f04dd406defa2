"""The command `mreit`. It parses, calls the public API, and turns failures into exit codes."""

from .main import main

__all__ = ["main"]
