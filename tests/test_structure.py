"""What docs/architecture.md says of the code, and the list of faults that `make mutate` tries."""

import re

import mutate
from support import ROOT

PACKAGE = ROOT / "pymc_censexp"


def test_each_fault_still_has_its_place():
    lost = [
        (name, right)
        for name, right, *_ in mutate.FAULTS
        if right not in (PACKAGE / name).read_text()
    ]
    assert not lost


def test_nothing_asks_a_design_or_a_rule_for_its_class():
    designs = "Design|FailureLimited|TimeLimited|TypeII?|Hybrid|Progressive|OrderStatistic"
    classes = f"{designs}|Known|Shared|Linear|Proportional"

    asks = re.compile(rf"isinstance\([^,]+, [^)]*\b({classes})\b")
    assert not [path.name for path in PACKAGE.rglob("*.py") if asks.search(path.read_text())]


def test_the_architecture_names_files_that_exist():
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text())
    paths = [
        path.as_posix()
        for folder in (PACKAGE, ROOT / "tests", ROOT / "scripts")
        for path in folder.rglob("*.py")
    ]
    assert named
    assert not [name for name in named if not any(path.endswith(f"/{name}") for path in paths)]
