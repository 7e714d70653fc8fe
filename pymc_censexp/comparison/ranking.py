"""Which law predicts the data best."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_censexp.bayes.fitting import fit_without_compiling
from pymc_censexp.bayes.memory import check_memory
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.results.reading import read_one_law
from pymc_censexp.bayes.units.row_scores import elpd_by_row
from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.fitted import ClassicalFit
from pymc_censexp.classical.point.table import existing_estimates
from pymc_censexp.comparison.leave_one_out import loo
from pymc_censexp.compat import groups_of, loo_fields
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import FAMILIES, family_named, usual_families
from pymc_censexp.families.candidates import SHIFTED
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.inputs.scalars import one_of
from pymc_censexp.regression.interface import Regression
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Counts, Floats, Seed

_CLEAR_ERRORS = 2.0  # standard errors by which a law must trail to count as worse
_CLEAR_DIFFERENCE = 4.0  # and the least difference, below which that error is unreliable
_TERMS = 2**23  # draws times rows, to which the draws are fitted
_DRAWS = (100, 4000)  # the fewest and the most


class _Scored(NamedTuple):
    """The leave-one-out log density of one unit of each row, and the classical fit if it exists."""

    elpd: Floats
    units: Counts
    fit: ClassicalFit | None


@one_at_a_time()
def rank_families(
    test: LifeTest | Regression,
    *,
    random_seed: Seed = 0,
    families: Sequence[str] | None = None,
    **sample_kwargs: Any,
) -> pd.DataFrame:
    """Rank the lifetime laws by how well each predicts a unit from the other units.

    The score is the leave-one-out log predictive density under the default priors (Vehtari, Gelman
    and Gabry, 2017), as in `loo`. AIC is shown too, but it favours a threshold that is not there.
    Every law starts at 0, except the shifted exponential, whose threshold is estimated.

    Parameters
    ----------
    test : LifeTest or Regression
        The data. A regression's own `family` and `loc` are set aside, and each law takes a run of
        NUTS.
    random_seed : int or numpy.random.Generator, default 0
        For the posterior draws.
    families : sequence of str, optional
        The laws to rank, among which ``"shifted exponential"`` may be. By default they are all but
        ``"gamma"`` and ``"gengamma"``.
    **sample_kwargs
        For a regression, passed to `Regression.fit`.

    Returns
    -------
    pandas.DataFrame
        A row for each law, the best first. ``elpd_diff`` is how far it trails the best, and ``dse``
        is the standard error of that. ``loglik``, ``aic`` and, for a test, ``B10`` are those of the
        MLE. ``verdict`` is ``"worse"`` for a law that trails by more than 4 and by two standard
        errors, and ``"cannot tell"`` for the others. ``attrs["note"]`` says so in words. A law that
        cannot be fitted comes last, with the reason under ``attrs["not fitted"]``.

    Examples
    --------
    >>> table = cx.rank_families(cx.datasets.ball_bearings())
    >>> table.verdict["exponential"], table.verdict["weibull"]
    ('worse', 'cannot tell')
    """
    rng = np.random.default_rng(random_seed)
    if isinstance(test, Regression):
        score = partial(_of_regression, test, rng, sample_kwargs)
    else:
        check_test(test).scheme.require_units("A comparison of laws")
        if sample_kwargs:
            raise TypeError(f"One test needs no sampler, so it takes no {sorted(sample_kwargs)}.")
        score = partial(_of_test, test, rng)
    scores = {}
    refusals = {}
    for label in _read_families(families):
        try:
            scores[label] = score(EXPONENTIAL.name, None) if label == SHIFTED else score(label, 0.0)
        except NotEstimableError as error:
            refusals[label] = str(error)
    if not scores:
        raise NotEstimableError(f"No law can be ranked. {next(iter(refusals.values()))}")
    table = _table(scores, with_life=not isinstance(test, Regression))
    note = _note(table)
    table = table.reindex([*table.index, *refusals]).fillna({"verdict": "not fitted"})
    table.attrs.update({"note": note, "not fitted": refusals})
    return table.rename_axis("family")


def _read_families(families: Sequence[str] | None) -> list[str]:
    if families is None:
        families = [EXPONENTIAL.name, SHIFTED, *usual_families()]
    names = [families] if isinstance(families, str) else list(families)
    if not names:
        raise ValueError("families is empty. Name some laws, or leave it out.")
    for name in names:
        one_of("families", name, [*FAMILIES, SHIFTED])
    return list(dict.fromkeys(names))


def _of_test(test: LifeTest, rng: np.random.Generator, family: str, loc: float | None) -> _Scored:
    if loc is not None and test.records.bound < loc:
        raise NotEstimableError("A time is negative, and this law starts at 0.")
    if test.records.failed_units < 2:
        raise NotEstimableError("With fewer than two failures, none can be left out.")
    draws = int(np.clip(_TERMS // len(test.records), *_DRAWS))
    check_memory(draws, len(test.records), 1)
    with warnings.catch_warnings(action="ignore"):  # they are about fits that nobody has chosen yet
        idata = fit_without_compiling(test, family_named(family), loc, draws, rng)
        estimates = existing_estimates(test, loc, family_named(family))
    posterior = read_one_law(groups_of(idata), test, Reading(check_data=False))
    return _Scored(elpd_by_row(posterior), test.histories.whole.count, next(iter(estimates), None))


def _of_regression(
    regression: Regression,
    rng: np.random.Generator,
    options: dict[str, Any],
    family: str,
    loc: float | None,
) -> _Scored:
    if regression.observations.pieces:
        raise ValueError(
            "rank_families ranks laws without breaks. Pass the regression without them, and set "
            "loo of this one beside its elpd_loo."
        )
    if loc is not None and regression.observations.records.bound < loc:
        raise NotEstimableError("A time is negative, and this law starts at 0.")
    other = regression.with_law(family, loc)
    estimate = None
    with contextlib.suppress(NotEstimableError), warnings.catch_warnings(action="ignore"):
        estimate = other.estimate()
    options = {"progressbar": False, **options}
    idata = other.fit(random_seed=rng, **options)
    elpd = np.asarray(loo(idata, other)[loo_fields()[0]])
    return _Scored(elpd, np.ones(len(elpd), dtype=np.int64), estimate)


def _table(scores: dict[str, _Scored], *, with_life: bool) -> pd.DataFrame:
    totals = {label: float(x.units @ x.elpd) for label, x in scores.items()}
    order = sorted(totals, key=totals.__getitem__, reverse=True)
    best = scores[order[0]]
    rows = {}
    for label in order:
        elpd, count, estimate = scores[label]
        differences = best.elpd - elpd
        trails = float(count @ differences)
        error = math.sqrt(count @ (differences - trails / count.sum()) ** 2)
        is_worse = trails > max(_CLEAR_ERRORS * error, _CLEAR_DIFFERENCE)
        row: dict[str, Any] = {"elpd_loo": totals[label], "elpd_diff": trails, "dse": error}
        row |= {x: getattr(estimate, x, math.nan) for x in ("loglik", "aic")}
        if with_life:
            row["B10"] = estimate.value("B10") if isinstance(estimate, Estimate) else math.nan
        rows[label] = row | {"verdict": "worse" if is_worse else "cannot tell"}
    rows[order[0]]["verdict"] = "best"
    return pd.DataFrame.from_dict(rows, "index")


def _note(table: pd.DataFrame) -> str:
    alike = table[table["verdict"] != "worse"]
    best, *others = alike.index
    if len(table) == 1:
        return f"Only the {best} could be fitted."
    if not others:
        return f"The {best} predicts these data clearly best."
    note = f"The data cannot tell the {best} apart from the {' or the '.join(others)}."
    if "B10" in alike and (lives := alike["B10"].dropna()).size:
        least, most = f"{lives.min():.4g}", f"{lives.max():.4g}"
        note += f" Among them B10 runs from {least} to {most}." * (least != most)
    return note
