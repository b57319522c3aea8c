"""Permutation tests, calibrated selection, refits and FDR.

`fitting.analysis.analyse` takes one gene through these modules. They share some words:

- A term is one of a gene's distinct marker predictors, given by its number. Identical markers share
  a term, and under genotypic coding a marker may have two. A support is a set of terms.
- The unpenalised terms are the constant and the covariates.
- Scores are what the markers are correlated with, such as the normal scores of the residuals.
- To whiten is to make the noise independent and equal (see `model.noise`).
- A marker's log BF is its log Bayes factor, and `neg_log_p` the same statistic as -log p (see
  `model.statistic`). Its weighted log BF is that less `neg_log_weight`, -log of its prior weight.
- A form is one way in which an effect may vary between samples or genotypes, and an alternative is
  the score model of one form (see `model.mean_model`).
- A segment is a range of terms that are tested under the same kinship.
- A block is a run of markers that are prepared together.

Predictors are rows, so markers are (markers, n) for n samples. In a shape, h is the number of
responses, which is one except for the multi-response methods.
"""
