"""The energy, the gradient and the curvature of a state with an envelope."""
