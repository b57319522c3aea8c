"""`hetqtl replicate`: the loci of another study, tested in a run's samples."""
