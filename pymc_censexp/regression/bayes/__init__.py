"""The PyMC model of a regression, and its posterior."""
