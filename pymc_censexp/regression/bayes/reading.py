"""Reading a result with a regression, whose model the user may have changed."""

import numpy as np

from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.bayes.results.matching import holds_rows_in_order, holds_times
from pymc_censexp.bayes.results.of_rows import RowPosterior
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.results.reading import with_own_family
from pymc_censexp.bayes.results.recorded import SAME_PARAMETER, RecordedLaw, recorded_laws
from pymc_censexp.errors import warn
from pymc_censexp.regression.bayes.posterior import RegressionPosterior
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.regression.rows.shapes import variable_of_shape
from pymc_censexp.types import Floats


def read_regression(
    groups: Groups, data: Observations, cells: Cells, reading: Reading
) -> RegressionPosterior | RowPosterior:
    """Return the draws under the regression's law, or under the model's if that is another."""
    posterior = RegressionPosterior(groups, data, cells, reading)
    laws = [x for x in recorded_laws(groups) if _is_of_rows(x, data)]
    if not laws:
        return posterior
    law, own_family = with_own_family(laws[0], reading)
    if law.obstacle or not law.is_known.all():
        _refuse_added_variables(law, data)
        if law.record.obstacle:
            warn(
                f"The parameters of {law.name!r} cannot be worked out: {law.obstacle}. These "
                "answers take them to be those of the regression."
            )
        return posterior
    if own_family is None and _is_own(law, posterior):
        return posterior
    is_paired = law.probed.shape[1] in (1, len(data.records))
    if data.pieces or not is_paired or not holds_rows_in_order(law.observed, data.given):
        raise ValueError(
            f"The model gives the rows of {law.name!r} other parameters than the regression does, "
            "as a frailty would. loo and forecast can use them for a regression without breaks, "
            "whose rows are in the order that the model had."
        )
    return RowPosterior(data.given, law, own_family or data.family)


def _refuse_added_variables(law: RecordedLaw, data: Observations) -> None:
    """Refuse a result that has lost some of what the user added to the regression's law."""
    own = {"beta", *(x.variable for x in data.groups), data.rule.variable, *data.family.names}
    own |= {variable_of_shape(name)[0] for name in data.shape_formulas}
    own |= set(map(str, law.groups["constant_data"].data_vars))
    if added := [name for name in law.variable_names if name not in own]:
        raise ValueError(
            f"The model's law depends on {added} too, and idata lacks some of their draws. Pass "
            "the whole result."
        )


def _is_of_rows(law: RecordedLaw, data: Observations) -> bool:
    """Tell whether the parameters of the regression's rows are recorded for a variable."""
    if not (law.record.parameters or law.record.obstacle) or law.observed.ndim != 1:
        return False
    times = law.observed.to_numpy()
    return any(holds_times(times, test) for test in (data.given, data.pooled))


def _is_own(law: RecordedLaw, posterior: RegressionPosterior) -> bool:
    """Tell whether the rows have the regression's parameters, in whatever order they come."""
    ours = posterior.data.fitted_law(posterior.coefficients[law.probes]).parameters
    theirs = law.parameters(law.probes)
    return all(
        _same_values(theirs[role], np.broadcast_to(ours[role], np.shape(ours["scale"])))
        for role in ours.keys() & theirs.keys()
    )


def _same_values(theirs: Floats, ours: Floats) -> bool:
    """Tell whether two matrices hold the same values in each draw."""
    if theirs.shape[1] not in (1, ours.shape[1]):
        return False
    return np.allclose(np.sort(theirs), np.sort(ours), SAME_PARAMETER, 0)
