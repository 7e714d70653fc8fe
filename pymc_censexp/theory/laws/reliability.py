"""The unbiased estimator of the reliability R(t)."""

import numpy as np
import scipy

from pymc_censexp.types import Floats, Reals


def umvue_reliability(t: Reals, start: Reals, total: Reals, terms: int, at_start: float) -> Floats:
    """Return ``at_start * (1 - (t - start) / total)**(terms - 1)``, and 1 before `start`."""
    share = np.clip((t - start) / total, 0.0, 1.0)
    decay = np.where(share < 1, np.exp(scipy.special.xlog1py(terms - 1, -share)), 0.0)
    return np.where(t < start, 1.0, at_start * decay)
