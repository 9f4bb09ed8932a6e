"""The energy of a state with its gradient, and the geometry that optimisers move in."""
