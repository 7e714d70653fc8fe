"""Today's code against earlier releases, which git writes out and each round times in turn."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import time_row

ROOT = Path(__file__).parent.parent
SECOND, THIRD = "5d29210", "ef571bf"
ROUNDS = 6
# Each piece of work, its call, and the release that was the fastest at it.
WORK = {
    "type II `umvue`, 10⁶ rows": ("cx.umvue(cx.LifeTest(time, cx.TypeII(2 * N, N)))", SECOND),
    "`confint`, 10⁶ rows": ("cx.confint(records(time, failed), **exponential)", SECOND),
    "`confint`, 15 units": ("cx.confint(mice, quantities=['B10'], times=[9])", THIRD),
    "`fit`, 15 units": ("cx.fit(mice, random_seed=1)", THIRD),
    "Weibull `mle`, 10⁶ rows": ("cx.mle(records(time, failed), family='weibull')", THIRD),
    "Weibull `confint`, 50 units": ("cx.confint(small, family='weibull', quantities='B10')", THIRD),
    "Weibull `fit`, 50 units": ("cx.fit(small, family='weibull', random_seed=1)", THIRD),
    "regression, 10⁶ rows": ("regression(table).estimate()", THIRD),
    "Weibull regression, 10⁶ rows": ("regression(table, family='weibull').estimate()", THIRD),
    "its limits, 64 rows": ("regression(table[:64], family='weibull').estimate().confint()", THIRD),
}
TIMER = """
import inspect, json, sys, timeit, warnings
import numpy as np, pandas as pd, pymc_censexp as cx
warnings.simplefilter("ignore")
N, rng, records = 10**6, np.random.default_rng(1), cx.LifeTest.from_records
life, limit = 2 + rng.exponential(5, N), rng.uniform(2, 20, N)
time, failed = np.minimum(life, limit), life <= limit
table = pd.DataFrame(rng.normal(size=(N, 3)), columns=list("abc")).assign(time=time, failed=failed)
mice = cx.LifeTest([6.1, 6.3, 7.2, 7.9, 8.1, 8.2, 8.4, 9.3, 10.1, 12.2], cx.TypeII(15, 10))
small = cx.LifeTest(np.sort(life[:50])[:30], cx.TypeI(50, 20))
has_family = "family" in inspect.signature(cx.confint).parameters
exponential = {"family": "exponential"} if has_family else {}
def regression(data, **options):
    return cx.Regression("time ~ a + b + c", data, event="failed", **options)
def seconds(call):
    return min(timeit.repeat(call, globals=globals(), number=1, repeat=7))
print(json.dumps({call: seconds(call) for call in sys.argv[1:]}))
"""


def seconds_in(folder, calls):
    command = [sys.executable, "-c", TIMER, *calls]
    return json.loads(subprocess.check_output(command, cwd=folder))


def against_releases():
    """the calls of WORK, under the release that was the fastest and under today's code"""
    with tempfile.TemporaryDirectory() as folder:
        calls = {ROOT: [call for call, _ in WORK.values()]}
        for release in (SECOND, THIRD):
            (copy := Path(folder, release)).mkdir()
            archive = subprocess.check_output(["git", "archive", release, "pymc_censexp"], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=archive, cwd=copy, check=True)
            calls[copy] = [call for call, fastest in WORK.values() if fastest == release]
        rounds = [{x.name: seconds_in(x, y) for x, y in calls.items()} for _ in range(ROUNDS)]
    for work, (call, release) in WORK.items():
        theirs, ours = (np.min([x[name][call] for x in rounds]) for name in (release, ROOT.name))
        yield time_row(work, f"our release {release}", theirs, ours)
