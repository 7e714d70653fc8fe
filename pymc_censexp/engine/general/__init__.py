"""Inference for any family with a shape, from its two log-likelihood formulas alone."""
