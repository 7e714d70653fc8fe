"""The site: the manual's pages, the executed tutorials, and a page for each public name."""

import inspect
from pathlib import Path

import pymc_censexp as cx

project, release = "pymc_censexp", cx.__version__
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
exclude_patterns = ["jupyter_execute"]
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 300, True
nb_output_stderr, nb_merge_streams = "remove", True  # the sampler's log
autodoc_typehints, numpydoc_show_class_members = "none", False

html_theme, html_title, html_show_sourcelink = "pydata_sphinx_theme", "pymc_censexp", False
html_show_copyright, html_static_path, html_css_files = False, ["static"], ["site.css"]
html_theme_options = {"navigation_with_keys": False, "show_nav_level": 1}
html_sidebars = {"index": []}

# The other public names of these classes are the interface between the package's modules.
MEMBERS = {
    "LifeTest": "from_records, from_intervals, from_totals, from_dates, from_warranty, "
    "split, n, failures",
    "FailureModes": "estimate, fit, predict, shares, gains",
    "Estimate": "value, reliability, quantile, mean, rate, aic, parameters, summary, "
    "predict, forecast",
    "Regression": "terms, estimate, anova, lack_of_fit, model, model_data, fit, predict, contrast",
    "RegressionEstimate": "se, cov, aic, loc_ratio, parameters, confint, summary, "
    "predict, forecast",
    "TypeIIGroups": "sampling_moments",
}


def write_reference():
    folder = Path(__file__).parent / "reference"
    folder.mkdir(exist_ok=True)
    for module in (cx, cx.theory, cx.classical, cx.datasets):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.ismodule(value):
                continue
            title = path.removeprefix("pymc_censexp.")
            kind = "class" if inspect.isclass(value) else "function"
            members = MEMBERS.get(name) or next(
                (x for x in ("simulate", "dist") if hasattr(value, x)), None
            )
            signature = "(name, *args, **kwargs)" if members == "dist" else ""
            text = f"{title}\n{'=' * len(title)}\n\n.. auto{kind}:: {path}{signature}\n"
            options = f"   :members: {members}\n   :inherited-members:\n" if members else ""
            (folder / f"{title}.rst").write_text(text + options)


write_reference()
