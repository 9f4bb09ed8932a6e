"""The public functions that join a computation to its files and to the terminal."""
