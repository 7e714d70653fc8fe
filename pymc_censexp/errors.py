"""The one exception of this package, and its warnings."""

import inspect
import warnings

_INSIDE = ("pymc_censexp.", "functools", "contextlib")


class NotEstimableError(ValueError):
    """The data or the design do not admit the estimate that was asked for.

    The message says why, and what does exist.

    Examples
    --------
    >>> try:
    ...     cx.mle(cx.LifeTest([], cx.TypeI(12, 500)), loc=0)
    ... except cx.NotEstimableError as error:
    ...     print(str(error)[:21])
    No failures were seen
    """


def warn(message: str) -> None:
    """Warn of a result that would mislead, pointing at the first caller outside this package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, stacklevel=level)
