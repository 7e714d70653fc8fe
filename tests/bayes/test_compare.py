import numpy as np
import pytest
import xarray as xr
from support import DESIGNS, MICE, NEGATIVE_LIFE, ROUNDED, draws, example, expecting

import pymc_censexp as cx
from pymc_censexp.compat import build_result

MOUSE_TEST = cx.datasets.hamelin()


def own_result(observed=MICE, **variables):
    """Return what a user's own model would, around exact draws."""
    posterior = cx.fit(MOUSE_TEST, random_seed=1)["posterior"]
    return build_result(
        {
            "posterior": xr.Dataset({new: posterior[old] for new, old in variables.items()}),
            "observed_data": xr.Dataset({"y": ("y_dim", np.array(observed, float))}),
        }
    )


@pytest.mark.parametrize("loc", [None, 1.0])
@pytest.mark.parametrize("design", [DESIGNS[2], DESIGNS[3], DESIGNS[6]], ids=str)
def test_posterior_intervals_line_up_with_the_exact_ones(design, loc):
    test = example(design)
    table = cx.compare(
        cx.fit(test, loc=loc, draws=20_000, random_seed=1), test, prob=0.8, times=[9]
    )
    for quantity in table.index.unique("quantity"):
        posterior, exact = (
            table.loc[quantity, m][["lower", "upper"]] for m in ("posterior", "mle")
        )
        np.testing.assert_allclose(posterior, exact, rtol=0, atol=0.03 * np.ptp(exact))


@pytest.mark.parametrize(
    ("design", "loc", "methods"),
    [
        (DESIGNS[0], None, ["mle"]),
        (DESIGNS[2], 0, ["mle", "umvue", "blue"]),
        (DESIGNS[3], None, ["mle", "umvue", "blue", "amle"]),
        (DESIGNS[3], 0, ["mle", "blue", "amle"]),
    ],
)
def test_every_estimator_is_shown_with_the_fits_own_loc(design, loc, methods):
    test = example(design)
    idata = cx.fit(test, loc=loc, random_seed=1)
    table = cx.compare(idata, test)
    assert list(table.columns) == ["estimate", "sd", "lower", "upper"]
    assert list(table.loc["scale"].index) == ["posterior", *methods]
    assert ("loc" in table.index) == (loc is None)
    assert table.estimate["scale", "posterior"] == pytest.approx(draws(idata, "scale").mean())
    assert table.sd["scale", "posterior"] == pytest.approx(draws(idata, "scale").std(ddof=1))
    for method in methods:
        assert table.estimate["scale", method] == getattr(cx, method)(test, loc=loc).scale


def test_a_users_own_names():
    expected = cx.compare(own_result(loc="loc", scale="scale"), MOUSE_TEST)
    renamed = own_result(mu="loc", theta="scale")
    assert cx.compare(renamed, MOUSE_TEST, var_names={"loc": "mu", "scale": "theta"}).equals(
        expected
    )
    with pytest.raises(ValueError, match="var_names"):
        cx.compare(renamed, MOUSE_TEST)
    with pytest.raises(ValueError, match="If your model fixes loc"):
        cx.compare(own_result(scale="scale"), MOUSE_TEST)
    assert cx.compare(own_result(scale="scale"), MOUSE_TEST, loc=0).estimate["scale", "mle"] == 14.2


def test_other_data_or_another_loc_is_an_error():
    idata = cx.fit(MOUSE_TEST, random_seed=1)
    for result, test in [
        (idata, cx.datasets.hamelin(1)),
        (idata, cx.LifeTest(MICE, cx.TypeII(16, 10))),
        (own_result([*MICE[:-1], 13], loc="loc", scale="scale"), MOUSE_TEST),
    ]:
        with pytest.raises(ValueError, match="other data"):
            cx.compare(result, test)
    with pytest.raises(ValueError, match="the fit estimated loc"):
        cx.compare(idata, MOUSE_TEST, loc=0)


@expecting(NEGATIVE_LIFE, ROUNDED)
def test_a_posterior_without_a_mean_is_flagged():
    test = cx.LifeTest([1, 2], cx.TypeII(5, 2))
    with pytest.warns(UserWarning, match="no finite mean"):
        cx.compare(cx.fit(test, random_seed=1), test)
