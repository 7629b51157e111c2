"""Ways to condition a prior on observations."""
