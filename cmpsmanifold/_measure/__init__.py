"""Observables and correlations of a state."""
