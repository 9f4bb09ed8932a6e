"""One run of an optimiser: its contract, its line search and why it stopped."""
