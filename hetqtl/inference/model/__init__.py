"""A gene's noise and scores, the statistic of one marker, and refits."""
