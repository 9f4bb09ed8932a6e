"""Correlation functions: traces around the ring with operators at one or two positions."""

from .ring import Local, Ring, ring_of

__all__ = ["Local", "Ring", "ring_of"]
