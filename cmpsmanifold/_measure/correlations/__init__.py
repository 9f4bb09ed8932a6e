"""Correlation functions: traces around the ring with operators at one or two positions."""

from .ring import CREATOR, DENSITY, FIELD, Local, Ring

__all__ = ["CREATOR", "DENSITY", "FIELD", "Local", "Ring"]
