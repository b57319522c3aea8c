"""Read genotypes from each format, and code them as counts of an allele."""
