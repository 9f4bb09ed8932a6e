"""Hamiltonians and optimisers by name: hooks, the registry and a plugin's fields."""
