"""Continuous matrix product states on a ring."""
