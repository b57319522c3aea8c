"""Summary statistics of a genome-wide association study (GWAS), as its program wrote them."""
