"""Our own studies of p-values and loci where samples are neither independent nor alike."""
