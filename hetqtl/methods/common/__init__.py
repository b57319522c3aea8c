"""What several families share: losses, paths, tuning rules and the variance's design."""
