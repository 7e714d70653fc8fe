"""The `FailureModes` class."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_censexp.bayes.fitting import fit
from pymc_censexp.bayes.units.survivors import FittedLives
from pymc_censexp.classical.any_law.rule import is_of_one_law
from pymc_censexp.classical.checks.rejection import warn_if_rejected
from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.limits.interface import SIDES, Limits
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import family_named
from pymc_censexp.families.competing import Competing
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.columns import check_paired, read_numbers
from pymc_censexp.inputs.durations import NO_UNIT
from pymc_censexp.inputs.levels import labelled_index
from pymc_censexp.inputs.scalars import one_of, probability, show
from pymc_censexp.modes.against_rest import AgainstRest
from pymc_censexp.modes.draws import DRAWS, AllModes, ModeDraws
from pymc_censexp.modes.labels import Survivors, read_modes
from pymc_censexp.modes.windows import censored_within_windows
from pymc_censexp.quantities import (
    UNIT_INTERVAL,
    Life,
    Mean,
    Names,
    Quantity,
    lives_among,
    read_quantities,
)
from pymc_censexp.storage import Stored, public
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Flags, Floats, Result, Seed

ModeFits = Mapping[Any, Any]  # each mode's `Estimate`, or its result of `fit`
_COLUMNS = ["estimate", "lower", "upper"]


@public
class FailureModes(Stored):
    """Units that fail by the first of several modes, which are taken to be independent.

    Each mode has a law of its own, for which the other modes are censoring. The unit's reliability
    is the product of theirs. No data of this kind can show whether the modes are independent. If
    they share a cause, `gains` can be far off.

    Parameters
    ----------
    time : array_like
        When each unit failed or was last seen working.
    mode : array_like
        How it failed; blank, or a word such as ``"suspended"``, for a survivor.
    count, entry, resolution, rounding, unit
        As in `LifeTest.from_records`. Within one step of the rounding, the modes' hazards are taken
        as proportional.
    survivors : label or list of labels, optional
        Further labels that stand for a survivor. ``[]`` says that a label which could be either,
        such as ``"S"``, is a mode.

    Attributes
    ----------
    tests : dict of LifeTest
        The data of each mode.
    pooled : LifeTest
        The data without regard to the mode.

    References
    ----------
    Meeker and Escobar (1998), chapter 15.

    Examples
    --------
    >>> data = cx.datasets.device_g()
    >>> modes = cx.FailureModes(data.time, data["mode"])
    >>> fits = modes.estimate(family="weibull")
    >>> print(f"{fits['wear'].shape:.2f}, {modes.predict(fits).estimate['mean']:.1f}")
    4.34, 196.0
    """

    def __init__(
        self,
        time: Column,
        mode: Column,
        count: Column | None = None,
        entry: Column | None = None,
        *,
        resolution: float | None = None,
        rounding: str = "nearest",
        unit: str | None = None,
        survivors: Survivors = None,
    ) -> None:
        check_paired(time=time, mode=mode)
        failed_by = read_modes(mode, survivors)
        options: dict[str, Any] = {"resolution": resolution, "rounding": rounding, "unit": unit}

        def test_of(failed: Flags) -> LifeTest:
            return LifeTest.from_records(time, failed, count=count, entry=entry, **options)

        self.pooled = test_of(np.any(list(failed_by.values()), axis=0))
        with warnings.catch_warnings(action="ignore"):  # the pooled test has given them
            is_rounded = self.pooled.rounded_to is not None
            of_mode = partial(censored_within_windows, self.pooled) if is_rounded else test_of
            self.tests = {label: of_mode(failed) for label, failed in failed_by.items()}

    def __repr__(self) -> str:
        failures = ", ".join(f"{y.records.failed_units:,} by {x!r}" for x, y in self.tests.items())
        return f"FailureModes({self.pooled.n:,} units; failures: {failures}; taken as independent)"

    def estimate(
        self, *, family: Any = None, shape: Any = None, loc: Any = "auto"
    ) -> dict[Hashable, Estimate]:
        """Fit each mode by maximum likelihood.

        Parameters
        ----------
        family, shape, loc
            As in `mle`. Each is one value for all modes, or a dict with those of some.

        Returns
        -------
        dict of Estimate
        """

        def of_mode(test: LifeTest, **options: Any) -> Estimate:
            estimate: Estimate = mle(test, **options)
            if options.get("family") is None:
                warn_if_rejected(test, estimate.loc if estimate.known else None)
            return estimate

        return self._for_each(of_mode, {"family": family, "shape": shape, "loc": loc})

    def fit(
        self, *, family: Any = None, random_seed: Seed = None, **options: Any
    ) -> dict[Hashable, Result]:
        """Draw from the posterior of each mode.

        Parameters
        ----------
        family, random_seed, **options
            As in `pymc_censexp.fit`. Each but the seed is one value for all modes, or a dict with
            those of some, as in ``shape_prior={"wear": ...}``.

        Returns
        -------
        dict of xarray.DataTree or arviz.InferenceData
        """
        of_mode = partial(fit, random_seed=np.random.default_rng(random_seed))
        return self._for_each(of_mode, options | {"family": family})

    def _for_each(
        self, fit_one: Callable[..., Any], options: dict[str, Any]
    ) -> dict[Hashable, Any]:
        by_mode = {name: x for name, x in options.items() if isinstance(x, Mapping)}
        shared = {name: x for name, x in options.items() if name not in by_mode}
        for name, values in by_mode.items():
            self._check_known(name, list(values))

        def fit_mode(label: Hashable, test: LifeTest) -> Any:
            own = shared | {name: x[label] for name, x in by_mode.items() if label in x}
            has_shape = family_named(own.get("family"), own.get("shape")).has_shape
            if has_shape and test.records.failed_units < 2 and own.get("shape_prior") is None:
                raise NotEstimableError(
                    f"One failure cannot tell a shape. Give it, as in shape={{{label!r}: 2}}, use "
                    "fit with a shape_prior, or merge this mode with another."
                )
            return fit_one(test, **own)

        return self._each(fit_mode)

    def _each(self, work: Callable[[Hashable, LifeTest], Any]) -> dict[Hashable, Any]:
        """Work on each mode, and name it in any error or warning."""
        results = {}
        for label, test in self.tests.items():
            with one_at_a_time(), warnings.catch_warnings(record=True, action="always") as said:
                try:
                    results[label] = work(label, test)
                except ValueError as error:
                    kind = NotEstimableError if isinstance(error, NotEstimableError) else ValueError
                    raise kind(f"Mode {label!r}: {error}") from None
            for warning in said:
                if warning.category is UserWarning:
                    warn(f"{warning.message} (Mode {label!r}.)")
                else:
                    warnings.warn(warning.message, stacklevel=2)
        return results

    def _check_known(self, name: str, labels: Sequence[Hashable]) -> None:
        if unknown := [label for label in labels if label not in self.tests]:
            raise ValueError(f"{name} names {unknown}, but the modes are {list(self.tests)}.")

    def draws(self, result: ModeFits, random_seed: Seed = 0, size: int = DRAWS) -> AllModes:
        """Read the fits of all modes, for the package's other modules."""
        if not isinstance(result, dict) or result.keys() != self.tests.keys():
            raise ValueError(
                f"result must be a dict with a fit for each of {list(self.tests)}, as estimate and "
                "fit return it."
            )
        if len({isinstance(x, Estimate) for x in result.values()}) > 1:
            raise ValueError("result mixes estimates with posteriors. Use fit for all the modes.")
        rng = np.random.default_rng(random_seed)
        return AllModes(self._each(lambda x, test: ModeDraws.read(result[x], test, rng, size)))

    def read(self, result: ModeFits) -> FittedLives:
        """Pair the units with the law of all modes acting, for the package's other modules."""
        return FittedLives(self.pooled, self.draws(result).whole)

    def predict(
        self,
        result: ModeFits,
        *,
        times: Column = (),
        quantities: Names = (),
        prob: float = 0.95,
        side: str = "two-sided",
        without: Hashable | Sequence[Hashable] = (),
        random_seed: Seed = 0,
        given: float | None = None,
    ) -> pd.DataFrame:
        """Predict the life of the unit, with all modes acting.

        Parameters
        ----------
        result : dict
            From `estimate` or from `fit`.
        times, quantities, prob, side
            As in `confint`, without the parameters of a single mode.
        without : label or list of labels, optional
            Modes to take as removed.
        random_seed : int or numpy.random.Generator, default 0
            For the draws from which the limits come.
        given : float, optional
            An age that a unit has reached. Every quantity but the parameters is then about its
            remaining life, and times count from there.

        Returns
        -------
        pandas.DataFrame
            Rows ``"mean"``, ``"B10"``, ``"R(100)"``, ...; columns ``estimate``, ``lower`` and
            ``upper``. The corner names the estimate and the method of the limits.
        """
        kept = self._kept(list(without) if isinstance(without, list | tuple | set) else [without])
        wanted = self._read_quantities(quantities, times, given)
        draws = self.draws(result, random_seed)
        rows = {
            label: draws.summarise(
                partial(_of_unit, x, kept), () if x.rises_with_scale else list(self.tests), x.space
            )
            for label, x in wanted.items()
        }
        table = _table(rows, draws, prob, side, ["quantity"])
        lives = table.loc[lives_among(wanted), "upper" if side == "upper" else "lower"]
        if lives.min() < 0 <= self.pooled.records.time.min():
            warn(
                f"No time is negative, but a limit of {lives.idxmin()} is {lives.min():.4g}, since "
                "a threshold may be negative. Fix loc, for example loc=0."
            )
        return table

    def shares(
        self, result: ModeFits, *, times: Column = (), prob: float = 0.95, random_seed: Seed = 0
    ) -> pd.DataFrame:
        """Divide the failures up to a time among the modes.

        The chance to fail by mode j by the time t is the integral of ``h_j * R`` up to t, for its
        hazard h and the unit's reliability R.

        Parameters
        ----------
        result, prob, random_seed
            As in `predict`.
        times : array_like, optional
            The times t. By default the shares are those of all failures, however late.

        Returns
        -------
        pandas.DataFrame
            Index ``(quantity, mode)``. ``"failed(t)"`` is the share of all units that fail by the
            mode by t, and ``"share(t)"`` its share of the failures by then.
        """
        unit = self.pooled.unit or NO_UNIT
        ends = read_numbers("times", times, unit=unit, infinite=True, any_shape=True).ravel()
        draws = self.draws(result, random_seed)
        rows: dict[tuple[str, Hashable], tuple[Floats, Limits]] = {}
        for t in ends if len(ends) else [math.inf]:
            failed, shares = {}, {}
            summaries = draws.summarise_each(
                partial(_incidence, t), partial(_incidence_of_draws, t), UNIT_INTERVAL
            )
            for label, (estimate, limits) in zip(self.tests, summaries, strict=True):
                failed[f"failed({show(t)})", label] = _part(estimate, limits, 0)
                shares[f"share({show(t)})", label] = _part(estimate, limits, 1)
            rows |= shares if t == math.inf else failed | shares
        return _table(rows, draws, prob, "two-sided", ["quantity", "mode"])

    def gains(
        self,
        result: ModeFits,
        *,
        times: Column = (),
        quantities: Names = (),
        prob: float = 0.95,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """Tell how much each quantity would rise if a mode were removed, and nothing else changed.

        Parameters
        ----------
        result, times, quantities, prob, random_seed
            As in `predict`, whose `without` gives the values themselves.

        Returns
        -------
        pandas.DataFrame
            Index ``(quantity, without)``; columns ``estimate``, ``lower`` and ``upper``.
        """
        self._kept(list(self.tests)[:1])  # there must be another
        draws = self.draws(result, random_seed)
        rows: dict[tuple[str, Hashable], tuple[Floats, Limits]] = {}
        for name, quantity in self._read_quantities(quantities, times).items():
            summaries = draws.summarise_each(
                partial(_gain, quantity),
                partial(_gains_of_draws, quantity),
                rises=quantity.rises_with_scale,
            )
            rows |= {(name, x): y for x, y in zip(self.tests, summaries, strict=True)}
        return _table(rows, draws, prob, "two-sided", ["quantity", "without"])

    def _kept(self, removed: list[Hashable]) -> list[int]:
        self._check_known("without", removed)
        if not (kept := [at for at, label in enumerate(self.tests) if label not in removed]):
            raise ValueError("Without any mode the unit would never fail. Keep at least one.")
        return kept

    def _read_quantities(
        self, quantities: Names, times: Column, given: float | None = None
    ) -> dict[str, Quantity]:
        names = np.ravel([] if quantities is None else quantities).tolist()
        if own := [x for x in names if is_of_one_law(x) and str(x).lower() != "loc"]:
            raise ValueError(
                f"{own[0]!r} belongs to one mode, so ask confint for it with modes.tests[mode]. "
                "The unit has a mean, percentiles such as 'B10', R(t), 'hazard(50)' and 'FIT(50)'."
            )
        return read_quantities(names, times, first=["mean"], unit=self.pooled.unit, given=given)


def _of_unit(quantity: Quantity, kept: list[int], laws: Sequence[Law]) -> Floats:
    return quantity(Competing.of([laws[at] for at in kept]))


@np.errstate(invalid="ignore")
def _gain(quantity: Quantity, mode: int, laws: Sequence[Law]) -> Floats:
    """Return the rise; a mean that is infinite without the mode gains without bound."""
    without = quantity(Competing.of([*laws[:mode], *laws[mode + 1 :]]))
    return np.where(without == np.inf, np.inf, without - quantity(Competing.of(laws)))


def _gains_of_draws(quantity: Quantity, modes: AgainstRest) -> Floats:
    match quantity:
        case Mean():
            return modes.gains_in_mean()
        case Life(k) if k > 0:
            return modes.gains_in_life(k)
    return np.array([_gain(quantity, at, laws) for at, laws in enumerate(modes.units())])


def _incidence(t: float, mode: int, laws: Sequence[Law]) -> Floats:
    unit = Competing.of(laws)
    return _with_share(t, unit.failed_by(mode, t), -np.expm1(unit.log_survival(t)))


def _incidence_of_draws(t: float, modes: AgainstRest) -> Floats:
    return _with_share(t, *np.moveaxis(modes.failed_by(t), -1, 0))


def _with_share(t: float, failed: Floats, by_any: Floats) -> Floats:
    """Return the mode's share of the units and of the failures, along a last axis."""
    if not np.all(by_any):
        raise NotEstimableError(
            f"It may be that no unit can fail by {show(t)}, and then the modes have no shares. "
            "Ask for a time beyond the first failure."
        )
    return np.stack([failed, failed / by_any], axis=-1)


def _part(estimate: Floats, limits: Limits, at: int) -> tuple[Floats, Limits]:
    return estimate[at], limits.mapped(lambda values: values[at], limits.space)


def _table(
    rows: Mapping[Any, tuple[Floats, Limits]],
    draws: AllModes,
    prob: float,
    side: str,
    names: list[str],
) -> pd.DataFrame:
    one_of("side", side, SIDES)
    prob = probability("prob", prob)
    values = [[estimate, *limits.interval(prob, side)] for estimate, limits in rows.values()]
    index = pd.Index(list(rows)) if len(names) == 1 else labelled_index(list(rows), names)
    table = pd.DataFrame(np.array(values, float), index, _COLUMNS)
    estimate, method = draws.corner
    table.attrs.update(estimate=estimate, method=method)
    table.columns.name = f"{estimate}, independent modes"
    return table
