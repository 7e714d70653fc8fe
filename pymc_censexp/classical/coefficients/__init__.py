"""Limits for linear combinations of a regression's coefficients."""
