"""The public functions that join a computation to its files and to the terminal."""

from .pickles import keep_former_names

keep_former_names()
