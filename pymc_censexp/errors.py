"""The one exception of this package."""


class NotEstimableError(ValueError):
    """The data or the design do not admit the estimate that was asked for.

    The message says why, and what does exist.
    """
