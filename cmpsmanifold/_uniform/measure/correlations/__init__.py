"""Correlation functions: traces around the ring with operators at one or two positions."""

from .ring import Local, Ring, counter, hopping

__all__ = ["Local", "Ring", "counter", "hopping"]
