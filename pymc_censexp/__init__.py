"""Censored life tests of the two-parameter exponential, for PyMC.

A lifetime is ``loc + scale * Exponential(1)``. The public names are listed in ``__init__.pyi``
and loaded on first use, so that the classical estimators do not wait for PyMC to import.
"""

import lazy_loader

from pymc_censexp.migration import keep_old_names as _keep_old_names

__version__ = "0.3.0"

_keep_old_names()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
