"""The public solvers and their records, and the one place that chooses a method."""
