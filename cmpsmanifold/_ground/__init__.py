"""The search for a ground state: its starts, its stages, its error budget and its result."""
