"""Observables and their bars, on any kind of state."""
