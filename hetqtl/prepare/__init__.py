"""Align, filter, impute, code and window: one gene's clean problem."""
