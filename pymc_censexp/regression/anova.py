"""A likelihood-ratio test for dropping each term."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.regression.classical import estimate, joint_of, maximum_of
from pymc_censexp.regression.observations import Observations


def drop_each_term(rows: Observations) -> pd.DataFrame:
    """Compare the model without a term's interactions to the same without the term too."""
    covariates, joint, whole = rows.covariates, joint_of(rows), estimate(rows, "ml")
    to_columns = np.linalg.inv(rows.basis.to_coef)
    constant = np.linalg.lstsq(joint.columns, np.ones(len(joint.columns)))[0]
    has_constant = np.allclose(joint.columns @ constant, 1)

    def fit(terms: list[str]) -> tuple[float, int]:
        """Return the log-likelihood and the rank; a constant that the model holds is kept."""
        kept = to_columns[:, [at for term in terms for at in covariates.term_columns[term]]]
        kept = np.column_stack([constant, kept]) if has_constant else kept
        basis = scipy.linalg.orth(kept / np.linalg.norm(kept, axis=0), 1e-13) if kept.size else kept
        if basis.shape[1] == len(basis):
            return whole.loglik, len(basis)
        if not basis.size:
            return np.nan, 0  # nothing would be left to estimate
        return maximum_of(replace(joint, columns=joint.columns @ basis)).loglik, basis.shape[1]

    table, factors = {}, covariates.term_factors
    for term in (x for x in factors if factors[x]):
        others = [x for x in factors if not factors[term] <= factors[x]]
        (larger, more), (smaller, fewer) = fit([*others, term]), fit(others)
        deviance = 2 * np.maximum(larger - smaller, 0)
        table[term] = more - fewer, deviance, scipy.stats.chi2.sf(deviance, more - fewer)
    return pd.DataFrame.from_dict(table, "index", columns=["df", "deviance", "p"]).rename_axis(
        "term"
    )
