"""Permutation tests, calibrated selection, refits and FDR.

`analysis.analyse` takes one gene through these modules. They share some words:

- A term is one of a gene's distinct marker predictors, given by its number. Identical markers share
  a term, and under genotypic coding a marker may have two. A support is a set of terms.
- The unpenalised terms are the constant and the covariates.
- Scores are what the markers are correlated with, such as the normal scores of the residuals.
- To whiten is to make the noise independent and equal (see `noise`).
- Strength and surprise are two scales of a marker's statistic (see `statistic`).
- A handicap is what a marker's strength loses for having less weight (see `weighting`).
- A segment is a range of terms that are tested under the same kinship.
- A stretch is a run of markers that are prepared together, and a panel holds their rows.

Predictors are rows, so markers are (markers, n) for n samples. In a shape, h is the number of
responses, which is one except for the multi-response methods.
"""
