"""Hamiltonians, one to a file."""
