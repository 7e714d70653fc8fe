"""Running a study in batches, here or on an executor."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from functools import partial

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from pymc_censexp.data.rounding import Rounding
from pymc_censexp.designs import Design
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import family_named
from pymc_censexp.inputs.levels import labelled_index
from pymc_censexp.inputs.scalars import probability, real, whole
from pymc_censexp.quantities import Names, read_quantities
from pymc_censexp.regression.classical.groups import TypeIIGroups
from pymc_censexp.study.choice import experiment_of
from pymc_censexp.study.experiments import Experiment, Options
from pymc_censexp.study.tally import Tally
from pymc_censexp.types import Column, Seed, ShapeLike

Tallies = dict[tuple[str, str], Tally]

_IN_FLIGHT = 512  # batches handed to an executor at a time


def simulate_study(
    design: Design | TypeIIGroups,
    *,
    loc: float = 0.0,
    scale: Column = 1.0,
    methods: Sequence[str] | None = None,
    replicates: int = 1000,
    random_seed: Seed = None,
    executor: Executor | None = None,
    known: str | None = None,
    size: int | None = None,
    quantities: Names = (),
    resolution: float | None = None,
    rounding: str = "nearest",
    prob: float | None = 0.95,
    progressbar: bool = True,
    family: str | None = None,
    shape: ShapeLike = None,
) -> pd.DataFrame:
    """Repeat a test many times, and measure how each estimator behaves.

    Parameters
    ----------
    design : design or TypeIIGroups
        How the test is run.
    loc, scale : float
        The true parameters. For `TypeIIGroups`, `loc` is known and `scale` may be one a group.
    methods : sequence of str, optional
        Names of estimators, and ``"posterior"`` for the mean and intervals of the posterior
        under the default prior. By default, all that the design has.
    replicates : int, default 1000
        How often to repeat the test.
    random_seed : int or numpy.random.Generator, optional
        Fixes the result, whatever the executor.
    executor : concurrent.futures.Executor, optional
        Runs the batches: a process pool, say, or Dask's ``client.get_executor()``.
    known : {None, "loc", "scale", "shape"}
        The parameter that the estimators are told.
    size : int, optional
        The number of replicates within one test of an `OrderStatistic` design.
    quantities : sequence of str, optional
        Quantities to study beside the parameters, such as ``"B10"``; see `confint`.
    resolution, rounding
        Round the failures, as in `LifeTest`; the estimators are told of it.
    prob : float or None, default 0.95
        The level of the intervals. None skips them, which is faster.
    progressbar : bool, default True
        Show progress once a run has taken two seconds.
    family : str, default "exponential"
        The law of the lifetimes, and that which is fitted. Any other has the methods ``"mle"`` and
        ``"posterior"``, the latter by its median. They are told `loc`, and `shape` too if
        ``known="shape"``.
    shape : float, optional
        The true shape, which every other family needs.

    Returns
    -------
    pandas.DataFrame
        Index ``(quantity, method)``. ``bias``, ``variance``, ``mse``, ``skewness``, excess
        ``kurtosis`` and ``coverage`` each have a Monte Carlo error, such as ``bias_se``.
        ``no_estimate`` counts the ``replicates`` that the moments leave out because no estimate
        existed. Coverage is over all replicates that have an interval, which for the classical
        methods is that of `confint`, or Wald's in a regression.

    References
    ----------
    Fairbanks (1979), table 2.1; Zacks (1984), table 5.3; Ali (2007), chapter 3.

    Examples
    --------
    >>> table = cx.simulate_study(cx.TypeII(30, 20), replicates=100_000, random_seed=1)
    >>> print(f"{table.bias['scale', 'mle']:.2f}")
    -0.05
    """
    options = Options(
        loc=real("loc", loc),
        known=known,
        size=size,
        prob=None if prob is None else probability("prob", prob),
        rounding=Rounding.read(resolution, rounding),
        extra=tuple(read_quantities(quantities, family=family_named(family))),
        family=family,
        shape=shape,
    )
    experiment = experiment_of(design, scale, options)
    chosen = (methods,) if isinstance(methods, str) else tuple(methods or experiment.methods)
    chosen = tuple(map(experiment.own_name, chosen))
    if absent := [method for method in chosen if method not in experiment.methods]:
        raise NotEstimableError(
            f"{design} with known={known!r} has no {absent}; it has {experiment.methods}."
        )
    replicates = whole("replicates", replicates, minimum=2)
    truth = experiment.truth
    entropy = np.random.default_rng(random_seed).integers(2**63, size=2).tolist()
    run = partial(_run_batch, experiment, chosen, replicates, entropy)
    starts = range(0, replicates, experiment.batch_size)
    totals: Tallies = {}
    with tqdm(total=replicates, unit=" replicates", delay=2, disable=not progressbar) as bar:
        # Batches are seeded by position and added in order, so no executor can change a digit.
        for start, tallies in zip(starts, _in_order(run, starts, executor), strict=True):
            totals = {key: totals[key] + new if totals else new for key, new in tallies.items()}
            bar.update(min(experiment.batch_size, replicates - start))
    rows = [
        {"truth": truth[quantity], **tally.summary(replicates, experiment.unit(quantity))}
        for (quantity, _), tally in totals.items()
    ]
    return pd.DataFrame(rows, labelled_index(list(totals)))


def _run_batch(
    experiment: Experiment,
    methods: tuple[str, ...],
    replicates: int,
    entropy: list[int],
    start: int,
) -> Tallies:
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=[start]))
    batch = experiment.run(methods, rng, min(experiment.batch_size, replicates - start))
    return {
        (name, method): Tally.of((estimates[index] - truth) / experiment.unit(name), covered[index])
        for index, (name, truth) in enumerate(experiment.truth.items())
        for method, (estimates, covered) in batch.items()
    }


def _in_order(
    run: Callable[[int], Tallies], starts: range, executor: Executor | None
) -> Iterator[Tallies]:
    if executor is None:
        yield from map(run, starts)
        return
    pending: deque[Future[Tallies]] = deque()
    try:
        for start in starts:
            pending.append(executor.submit(run, start))
            if len(pending) >= _IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
