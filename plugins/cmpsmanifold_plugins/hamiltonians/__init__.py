"""Built-in Hamiltonians, one to a file."""
