"""Special functions, roots and quadrature, with nothing about life tests in them.

Throughout the package ``import scipy`` stands alone: SciPy then loads a submodule on first use,
which keeps the closed-form estimators quick to import.
"""
