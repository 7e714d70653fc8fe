"""The manual's code runs, prints what the manual shows, and its links and names exist."""

import re

import matplotlib.pyplot as plt
import pytest
from support import ROOT

import pymc_censexp as cx

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_code_blocks(page, capsys):
    namespace = {}
    for code, shown in BLOCK.findall(page.read_text()):
        exec(code, namespace)
        printed = capsys.readouterr().out
        if shown:
            assert printed.split() == shown.split()
    plt.close("all")


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
            path = page.parent / target
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [text.lower().strip("`").replace(" ", "-") for text in headings]


def test_public_names_are_listed_and_documented():
    listed = (ROOT / "docs" / "api.md").read_text()
    for module in (cx, cx.theory, cx.classical, cx.datasets):
        for name in module.__all__:
            assert f"`{name}`" in listed or f"`cx.{name}`" in listed
            assert getattr(module, name).__doc__
