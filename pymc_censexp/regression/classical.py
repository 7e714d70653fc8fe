"""Classical fits of a regression."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.inputs.columns import name_rows
from pymc_censexp.loglik.numeric import lifetime, row_terms
from pymc_censexp.regression.estimate import RegressionEstimate
from pymc_censexp.regression.grouped import GroupedModel
from pymc_censexp.regression.newton import UnboundedError, maximise
from pymc_censexp.regression.observations import Observations, one_row_of_each
from pymc_censexp.types import Floats


def estimate(rows: Observations, method: str) -> RegressionEstimate:
    """Fit by one method, in orthonormal coordinates."""
    records, basis, failures = rows.records, rows.basis, rows.failures
    if not failures.any():
        raise NotEstimableError(
            "There are no failures, so the MLE is infinite. Use fit, with priors."
        )
    exposure = rows.exposure
    if not exposure.any():
        raise NotEstimableError(
            "No unit ran beyond loc, so the MLE of scale is 0. Fix a lower loc."
        )
    if method == "ml":
        try:
            optimum = maximise(basis.columns, failures, exposure)
        except UnboundedError as error:
            raise NotEstimableError(_why_unbounded(rows, error.drift)) from None
        theta, covariance = optimum.theta, np.linalg.inv(optimum.information)
    else:
        theta, covariance = _type_two_model(rows, method).estimate(
            method, np.bincount(rows.cell, exposure)
        )
    scale, loc_se = np.exp(basis.columns @ theta), 0.0
    if rows.loc is None:
        loc_se = 1 / float((records.count * (records.lower >= rows.start)) @ (1 / scale))
    return RegressionEstimate(
        method=method,
        coef=pd.Series(basis.to_coef @ theta, rows.covariates.names, name="coef"),
        loglik=float(records.count @ row_terms(records, lifetime(rows.start, scale))),
        loc=rows.start,
        loc_se=loc_se,
        units=records.units(),
        failures=int(failures.sum()),
        _cov_root=basis.to_coef @ np.linalg.cholesky(covariance),
    )


def _name(rows: Observations, chosen: NDArray[np.bool_]) -> str:
    return name_rows(pd.Series(rows.records.time, rows.index), chosen)


def _why_unbounded(rows: Observations, drift: Floats) -> str:
    way_out = "Merge levels or simplify the formula, or use fit, whose priors keep it finite."
    moving = np.abs(drift) > 1e-3 * np.abs(drift).max()
    if not moving.any():  # singular from the start
        moving = rows.exposure == 0
    if rows.failures[moving].any():
        where = _name(rows, moving)
        return f"The MLE does not exist: there is no time on test beyond loc in {where}. {way_out}"
    for name, values in rows.factors.items():
        stuck = pd.Series(moving).groupby(values.to_numpy()).all()
        if stuck.any():
            levels = ", ".join(map(repr, stuck.index[stuck].tolist()))
            return f"The MLE is infinite: {name!r} has no failures at level {levels}. {way_out}"
    involved = np.linalg.lstsq(rows.basis.columns, drift, rcond=None)[0] @ rows.basis.to_coef.T
    sizes = np.abs(involved) * np.abs(rows.covariates.matrix).max(axis=0)
    terms = [
        name
        for name, size in zip(rows.covariates.names, sizes, strict=True)
        if size > 1e-6 * sizes.max()
    ]
    return (
        f"The MLE is infinite: the terms {terms} single out rows with no failures: "
        f"{_name(rows, moving)}. {way_out}"
    )


def not_type_two(rows: Observations, cell: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Mark the survivors that were not censored at the last failure of their cell."""
    records, last = rows.records, np.full(cell.max() + 1, -np.inf)
    np.maximum.at(last, cell[records.exact], records.lower[records.exact])
    return records.survived & (records.lower != last[cell])


def _type_two_model(rows: Observations, method: str) -> GroupedModel:
    if rows.loc is None:
        raise NotEstimableError(f"{method} needs a known loc. Fix it, or use method='ml'.")
    if (stray := not_type_two(rows, rows.cell)).any():
        raise NotEstimableError(
            f"{method} needs type II groups, whose survivors are censored at the last failure "
            f"among rows with the same covariates. These are not: {_name(rows, stray)}. Use 'ml'."
        )
    if (empty := np.bincount(rows.cell, rows.exposure)[rows.cell] == 0).any():
        raise NotEstimableError(
            f"{method} needs time on test in every group, and {_name(rows, empty)} has none."
        )
    columns = rows.basis.columns[one_row_of_each(rows.cell)]
    return GroupedModel(columns, np.bincount(rows.cell, rows.failures))


def warn_of_pooling(rows: Observations) -> None:
    """Say that a classical fit has no varying intercept."""
    if rows.group is not None:
        warn(
            f"The classical estimates ignore group={rows.group!r}, so their standard errors leave "
            "out the variation between groups."
        )
