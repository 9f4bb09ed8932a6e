"""Ground states on a grid of parameters. The caller hands a sweep the store for its points."""

from .view import Sweep

__all__ = ["Sweep"]
