"""The optimum at one bond dimension and one link."""
