"""Regression with censored lifetimes: ``log(scale)`` is linear in the covariates."""
