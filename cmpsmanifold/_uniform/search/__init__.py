"""The search: where each rung starts, how far it is converged, and when the ladder ends."""
