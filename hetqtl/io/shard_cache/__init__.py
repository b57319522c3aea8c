"""What the shards of a run compute once, and keep in the checkpoint."""
