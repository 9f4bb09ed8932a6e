"""Real-time evolution in a span, or by the time-dependent variational principle."""

from .run import evolve
from .trajectory import Trajectory

__all__ = ["Trajectory", "evolve"]
