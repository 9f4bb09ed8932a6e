"""Correlations of a single cMPS, and the cMPS as a kind of state."""
