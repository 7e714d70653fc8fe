"""The manual's code runs, prints what the manual shows, and its links and names exist."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from support import ROOT

import pymc_censexp as cx

pytestmark = pytest.mark.filterwarnings("error:These data reject")
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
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


def test_the_citation_is_of_this_version():
    assert f"version: {cx.__version__}\n" in (ROOT / "CITATION.cff").read_text()


NAMES = {
    name: getattr(module, name)
    for module in (cx, cx.theory, cx.classical, cx.datasets)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


@pytest.mark.parametrize("name", NAMES)
def test_each_name_has_an_example_that_runs(name):
    namespace = {"cx": cx, "np": np, "pm": pm}
    examples = doctest.DocTestParser().get_doctest(NAMES[name].__doc__, namespace, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    plt.close("all")
    assert (failed, tried > 0) == (0, True)


@pytest.mark.parametrize("skip", [0, 2])
def test_the_page_of_formulas(skip):
    x, n = np.array([3.0, 4, 7, 12, 13]), 12
    d = len(x)
    test = cx.LifeTest(x, cx.TypeII(n, d + skip, skip), resolution=0)
    v = np.sum(x - x[0]) + (n - skip - d) * (x[-1] - x[0])
    mle, umvue = cx.mle(test), cx.umvue(test)
    assert (mle.scale, mle.loc) == pytest.approx((v / d, x[0] + v / d * np.log(1 - skip / n)))
    assert umvue.scale == pytest.approx(v / (d - 1))
    assert umvue.loc == pytest.approx(x[0] - umvue.scale * np.sum(1 / (n - np.arange(skip + 1))))
    if not skip:
        assert umvue.se["loc"] ** 2 == pytest.approx(d * umvue.scale**2 / n**2 / (d - 1))
        lower = cx.confint(test, min_loc=-np.inf).lower["loc"]
        assert lower == pytest.approx(x[0] - v / n * (0.05 ** (-1 / (d - 1)) - 1))
