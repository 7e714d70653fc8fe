"""A planned experiment of type II groups."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_censexp.engine.basis import Basis
from pymc_censexp.inputs.columns import read_counts, refuse_rows
from pymc_censexp.inputs.labels import check_same_index
from pymc_censexp.regression.classical.grouped import GroupedModel, read_method
from pymc_censexp.regression.formulas.covariates import Covariates
from pymc_censexp.regression.formulas.formula import Formula
from pymc_censexp.regression.formulas.table import as_frame
from pymc_censexp.storage import State, Stored, public
from pymc_censexp.theory.moments import moments_table
from pymc_censexp.types import Table


@public
class TypeIIGroups(Stored):
    """The design of a regression in which each group runs to its r-th failure.

    Pass it to `simulate_study`. The estimators' laws depend on the failures alone, so the number
    of units in a group is not needed.

    Parameters
    ----------
    formula : str
        The right side of the model for ``log(scale)``, such as ``"~ log(voltage)"``.
    data : DataFrame or dict
        The covariates, one row for each group.
    r : int or array_like of int
        The failures in each group.

    Attributes
    ----------
    terms : list of str
        The names of the coefficients.
    model, to_coef
        The estimators in orthonormal coordinates, and the matrix from those to coefficients.

    References
    ----------
    Ali (2007), chapter 3.

    Examples
    --------
    >>> groups = cx.TypeIIGroups("~ x", {"x": [-1, 0, 1]}, r=4)
    >>> groups.sampling_moments("ml").round(3)
    asymptotic   bias  variance    mse
    Intercept  -0.083     0.083  0.090
    x           0.000     0.125  0.125
    """

    def __init__(self, formula: str, data: Table, *, r: Any) -> None:
        frame = as_frame(data)
        covariates = Covariates(Formula.read(formula, frame).terms, frame, None)
        if np.any(covariates.offset):
            raise ValueError("TypeIIGroups takes no offset, which would change no estimator's law.")
        failures = np.atleast_1d(read_counts("r", r, any_shape=True))
        groups = len(covariates.matrix)
        check_same_index({"data": frame.index.to_series(), "r": r})
        if failures.shape not in ((1,), (groups,)):
            raise ValueError(f"r must be one number or one for each of the {groups} groups.")
        refuse_rows(failures, failures < 1, "r must be at least 1")
        basis = Basis.of(covariates.matrix, covariates.names)
        self.terms = covariates.names
        self.to_coef = basis.to_coef
        self.index = frame.index
        self.model = GroupedModel(basis.columns, failures * np.ones(groups))

    def _to_state(self) -> State:
        index = None if self.index is None else self.index.to_numpy()
        return vars(self) | {"model": vars(self.model), "index": index}

    @classmethod
    def _from_state(cls, state: State) -> State:
        index = None if state["index"] is None else pd.Index(list(state["index"]))
        return state | {"model": GroupedModel(**state["model"]), "index": index}

    def __repr__(self) -> str:
        failures = self.model.failures
        return f"TypeIIGroups({len(failures)} groups, {failures.sum():.0f} failures, {self.terms})"

    def sampling_moments(self, method: str) -> pd.DataFrame:
        """Compute the moments of an estimator of the coefficients, whatever their true values.

        Parameters
        ----------
        method : {"ml", "wls", "swls", "bias_reduced"}
            The estimator; see `Regression.estimate`.

        Returns
        -------
        pandas.DataFrame
            A row for each term; columns ``bias``, ``variance`` and ``mse``. For ``"wls"`` and
            ``"swls"`` they are exact, and come with ``skewness``, excess ``kurtosis`` and the
            ``nominal_variance`` that the weights imply (Ali's eq. 3.14 for ``"swls"``).
            Otherwise they are asymptotic, as the table's corner and ``attrs["basis"]`` say.
        """
        method = read_method(method)
        model = self.model
        to_coef = self.to_coef
        exact = method in ("wls", "swls")
        bias = to_coef @ model.bias(method)
        variance = np.diag(to_coef @ model.covariance(method) @ to_coef.T)
        table = moments_table(bias, variance, self.terms, "exact" if exact else "asymptotic")
        if exact:
            table["skewness"] = model.cumulant(method, 3, to_coef) / variance**1.5
            table["kurtosis"] = model.cumulant(method, 4, to_coef) / variance**2
            nominal = model.nominal_covariance(method)
            table["nominal_variance"] = np.diag(to_coef @ nominal @ to_coef.T)
        return table
