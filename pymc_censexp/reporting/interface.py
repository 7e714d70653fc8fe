"""The `report` function."""

from __future__ import annotations

import warnings

from pymc_censexp import __version__
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.families.base import family_named
from pymc_censexp.inputs.scalars import probability
from pymc_censexp.quantities import Names
from pymc_censexp.regression.interface import Regression
from pymc_censexp.reporting.document import Bullets, Paragraph, Report
from pymc_censexp.reporting.draft import REFERENCES, Draft, Questions
from pymc_censexp.reporting.of_regression import write_regression
from pymc_censexp.reporting.of_test import write_test
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Loc, Result, Table


@one_at_a_time()
def report(
    test: LifeTest | Regression,
    *,
    prob: float = 0.95,
    times: Column | None = None,
    quantities: Names = (),
    family: str | None = None,
    shape: float | None = None,
    loc: Loc = "auto",
    at: Table | None = None,
    idata: Result | None = None,
    title: str = "Life test report",
) -> Report:
    """Report what the data are, which law fits, and the lives with their limits.

    One test is answered under the exponential, with a threshold of at least 0 that is estimated
    from three failures on, where the data can place one. If the data reject that at 1%, or
    `rank_families` calls it worse, the best law takes its place. A regression is answered under
    its own law. What the data cannot give is replaced by the reason, and warnings go into the
    report. Nothing is compiled.

    Parameters
    ----------
    test : LifeTest or Regression
        The data.
    prob : float, default 0.95
        The level of the limits.
    times : array_like, optional
        The times t for R(t). By default there is one, near half of the longest time seen.
    quantities : sequence of str, optional
        Quantities to add to the mean life and B10; see `confint`.
    family, shape, loc
        For one test, as in `confint`. A `family` that is given is kept.
    at : DataFrame or dict, optional
        For a regression, the covariates at which to predict; by default some that were tested.
    idata : xarray.DataTree or arviz.InferenceData, optional
        For a regression, a result of its `fit`. Without it the posterior is under flat priors, and
        is left out if there is a group, an estimated threshold, or thousands of rows.
    title : str
        The heading.

    Returns
    -------
    report
        It prints as text and shows in a notebook. ``.to_html(path)`` writes one self-contained
        file, with a probability plot and a reliability curve.

    Examples
    --------
    >>> report = cx.report(cx.LifeTest([], cx.TypeI(n=12, t_max=500)))
    >>> print(report.summary)
    No failures were seen, so there are lower bounds and no estimates. Under the
    exponential, with 95% confidence, the mean life is at least 2,003 and B10 at least 211.
    """
    asked = Questions(probability("prob", prob), quantities, times)
    draft = Draft()
    with warnings.catch_warnings(record=True, action="always") as said:
        if isinstance(test, Regression):
            if family or shape or loc != "auto":
                raise ValueError("A Regression has its own family and loc, so pass those to it.")
            write_regression(draft, test, asked, at, idata)
        else:
            if at is not None or idata is not None:
                raise ValueError("at and idata are for a Regression.")
            law = family_named(family, shape) if family or shape else None
            write_test(draft, check_test(test), asked, law, loc)
    cautions = [
        str(x.message) for x in said if issubclass(x.category, UserWarning | RuntimeWarning)
    ]
    return _finished(draft, str(title), list(dict.fromkeys(cautions)))


def _finished(draft: Draft, title: str, cautions: list[str]) -> Report:
    summary = draft.summary or ["These data give no limits for a life. The sections below say why."]
    if cautions:
        summary.append("Read the warnings below before you rely on this.")
    draft.start("Warnings")
    draft.add(Bullets(cautions) if cautions else "There were none.")
    draft.start("Methods")
    draft.add(Bullets([*draft.methods, f"Computed by pymc_censexp {__version__}."]))
    if cited := [x for name, x in REFERENCES.items() if name in " ".join(draft.methods)]:
        draft.start("References")
        draft.add(Bullets(cited))
    return Report(title, {"Summary": [Paragraph(" ".join(summary))], **draft.sections})
