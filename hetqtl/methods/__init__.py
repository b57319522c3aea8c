"""The methods: a clean `Problem` in, a `Fit` out.

The five published families are `hhr`, `hippo`, `composite`, `mgap` and `eps`. `baselines` has the
methods that they are compared with, and `common` what several of them share. `abilities` and `fits`
are the interface that they all meet.

There are n samples, p markers, and k unpenalised predictors, which are the constant and the
covariates. A shape (predictors,) has the k first and then the markers. A term is a marker in a
model, given by its number among the markers, and a support is a set of terms.
"""
