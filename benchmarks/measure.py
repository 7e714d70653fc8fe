"""Medians, peaks and verdicts."""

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


def report(label, top, bottom, unit, *, at_least=0.0, at_most=np.inf):
    ratio = top / bottom
    target = f"at least {at_least:,g}" if at_least else f"at most {at_most:.3g}"
    verdict = "met" if at_least <= ratio <= at_most else "MISSED"
    print(
        f"  {label}: {top:,.4g} / {bottom:,.4g} {unit} = {ratio:,.2f} ({target}: {verdict})",
        flush=True,
    )
