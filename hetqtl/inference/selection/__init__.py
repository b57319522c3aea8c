"""Choose loci among a method's proposals."""
