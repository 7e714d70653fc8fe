"""The sources that a report's methods can cite, each under the name by which they do."""

OWN_ADJUSTMENTS = (
    "Approximate limits other than Wald's use adjustments of this package's own, for censoring at "
    "set times and for few failures. The manual's page 'Our own methods' gives their reasons and "
    "their evidence."
)
REFERENCES = {
    "Bartlett": (
        "Bartlett, M. S. (1937). Properties of sufficiency and statistical tests. Proceedings of "
        "the Royal Society A 160, 268-282."
    ),
    "Fay": (
        "Fay, M. P., Brittain, E. H. and Proschan, M. A. (2013). Pointwise confidence intervals "
        "for a survival distribution with small samples or heavy censoring. Biostatistics 14, "
        "723-736."
    ),
    "Hjort": (
        "Hjort, N. L. (1990). Goodness of fit tests in models for life history data based on "
        "cumulative hazard rates. Annals of Statistics 18, 1221-1258."
    ),
    "Nelson": (
        "Nelson, W. (1990). Accelerated Testing: Statistical Models, Test Plans, and Data "
        "Analyses. Wiley."
    ),
    "Lawless": "Lawless, J. F. (2003). Statistical Models and Methods for Lifetime Data. Wiley.",
    "Meeker": (
        "Meeker, W. Q. and Escobar, L. A. (1998). Statistical Methods for Reliability Data. Wiley."
    ),
}
