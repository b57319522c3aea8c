"""Compiled kernels on plain arrays. A design holds one predictor per row: (predictors, samples).

In equations, n is the number of samples. An array is only read unless its docstring says that it is
written. A literal such as 1e-300 only keeps a divisor or a logarithm's argument above zero.
"""
