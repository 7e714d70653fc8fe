"""Taking turns in libraries that are not safe in threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.RLock()


@contextmanager
def one_at_a_time() -> Iterator[None]:
    """Let one thread through at a time; also a decorator.

    PyMC, ArviZ, pandas and xarray swap the process's warning filters while they work, and two
    threads doing so restore each other's.
    """
    with _LOCK:
        yield
