"""Hand genes to workers, checkpoint and merge."""
