"""The paper's manifold: its state, transfer engines, objective, optimisers and measurements, and the search in D."""
