"""The compiled sum of expected failures."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from pymc_censexp.distributions.rows.total_hazard import total_hazard


@pytest.fixture(scope="module")
def compiled():
    inputs = [pt.matrix(), pt.vector(), pt.vector()]
    total = total_hazard(*inputs)
    return pytensor.function(inputs, [total, pt.grad(total, inputs[2])], mode="NUMBA")


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 11])
def test_any_number_of_columns_and_a_last_short_block(compiled, width):
    rng = np.random.default_rng(width)
    columns, time, theta = rng.random((width, 2500)), rng.random(2500), rng.normal(size=width)
    expected, (total, gradient) = time * np.exp(-theta @ columns), compiled(columns, time, theta)
    np.testing.assert_allclose([total, *gradient], [expected.sum(), *-columns @ expected], 1e-13)


def test_the_exponential_keeps_its_digits_over_its_range(compiled):
    exponents = np.linspace(-689, 689, 1001)
    ours = [compiled([[1.0]], [1.0], [-x])[0] for x in exponents]
    np.testing.assert_allclose(ours, np.exp(exponents), 1e-13)
