"""Put one wrong formula at a time into a copy of the package, and see whether a test fails.

Each fault meets the quick tests among those that it names, and then the slow ones. The tests that
failed are run again on the right code, since one that always fails proves nothing.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from faults import FAULTS

ROOT = Path(__file__).parent.parent
COPIED = ("pymc_censexp", "tests", "scripts", "docs")
FAILED, NONE_CHOSEN = 1, 5  # pytest's statuses


def first_failure(folder, arguments):
    """Run pytest, and return the name of the first test to fail; None if none does."""
    command = [sys.executable, "-B", "-m", "pytest", "-xq", "--tb=no", "-rfE", *arguments]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if run.returncode not in (0, FAILED, NONE_CHOSEN):
        raise RuntimeError(f"pytest could not run {arguments}:\n{run.stdout}{run.stderr}")
    found = re.search(r"^(?:FAILED|ERROR) ([^\s\[]+)", run.stdout, re.MULTILINE)
    return found and found[1]


def catcher_of(fault):
    """Return the test that notices a fault; None if it survives."""
    name, right, wrong, tests = fault
    with tempfile.TemporaryDirectory() as folder:
        for part in COPIED:
            shutil.copytree(ROOT / part, Path(folder, part))
        shutil.copy(ROOT / "pyproject.toml", folder)
        path = Path(folder, "pymc_censexp", name)
        path.write_text(path.read_text().replace(right, wrong))
        for kind, marks in [("quick", "not slow"), ("slow", "slow")]:
            if catcher := first_failure(folder, [*f"tests/{tests}".split(), "-m", marks]):
                print(f"{kind:8} {name}: {wrong!r}, by {catcher}", flush=True)
                return catcher
    print(f"SURVIVED {name}: {wrong!r}", flush=True)
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="try only the files whose paths hold one of these")
    parser.add_argument("--places", action="store_true", help="only look for each right formula")
    asked = parser.parse_args()
    for name, right, *_ in FAULTS:
        if right not in (ROOT / "pymc_censexp" / name).read_text():
            sys.exit(f"{name} no longer holds {right!r}. Update scripts/faults.py.")
    if asked.places:
        return
    faults = [x for x in FAULTS if any(word in x[0] for word in asked.words or [""])]
    with ThreadPoolExecutor(2) as pool:
        catchers = list(pool.map(catcher_of, faults))
    if any(catchers) and (broken := first_failure(ROOT, ["-n2", *filter(None, set(catchers))])):
        sys.exit(f"{broken} fails on the right code too.")
    if survivors := catchers.count(None):
        sys.exit(f"{survivors} of {len(faults)} faults survived.")
    print(f"All {len(faults)} faults were caught.")


if __name__ == "__main__":
    main()
