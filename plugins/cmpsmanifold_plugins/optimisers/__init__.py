"""Built-in optimisers, one to a file."""
