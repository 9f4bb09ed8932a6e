"""Hamiltonians as terms, and the traits that follow from the terms."""
