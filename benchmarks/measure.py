"""Medians and peaks, and the rows of a table that show them."""

import time
import tracemalloc

import numpy as np


def timed(function):
    """Return the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def median_seconds(function, repeats=5, calls=1):
    def batch():
        for _ in range(calls):
            function()

    return float(np.median([timed(batch)[0] for _ in range(repeats)])) / calls


def peak_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rounded(number):
    """Write two significant digits, which is all that a timing has."""
    return f"{float(f'{number:.2g}'):,.10g}"


def duration(seconds):
    if seconds < 1e-3:
        return f"{rounded(1e6 * seconds)} µs"
    return f"{rounded(1e3 * seconds)} ms" if seconds < 1 else f"{rounded(seconds)} s"


def time_row(work, against, theirs, ours):
    return work, against, duration(theirs), duration(ours), rounded(theirs / ours)


def memory_row(work, against, theirs, ours):
    sizes = (f"{rounded(x / 1e6)} MB" for x in (theirs, ours))
    return work, against, *sizes, rounded(theirs / ours)


def sampling_row(work, against, theirs, ours):
    rates = (f"{rounded(x)} ESS/s" for x in (theirs, ours))
    return work, against, *rates, rounded(ours / theirs)
