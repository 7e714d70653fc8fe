"""The shapes of a regression: each is known, one unknown for all rows, or has a formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from pymc_censexp.engine.basis import Basis
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.families.cured import CURE
from pymc_censexp.regression.formulas.covariates import Covariates
from pymc_censexp.regression.formulas.expression import Context

# A value or a formula for the one shape; for a family with several, each in order or some by name.
ShapeOption = float | str | Sequence[float | str] | Mapping[str, float | str] | None


def is_formula(option: object) -> bool:
    """Tell whether an argument is a formula without a left side."""
    return isinstance(option, str) and option.strip().startswith("~")


def read_shapes(
    name: str | None, shape: ShapeOption, strata: list[str], cure: bool | str = False
) -> tuple[Family, dict[str, str]]:
    """Return the family with its known shapes, and the formula of each shape that has one."""
    family = family_named(name)
    if not family.shapes and strata:
        raise ValueError(
            "The exponential has no shape to stratify. Pass another family or, for one mean a "
            "level, write C(lot)."
        )
    if not family.shapes and shape is not None:
        raise ValueError("The exponential has no shape. Pass family='weibull' too.")
    if is_formula(shape):  # which is about the spread, if there are several shapes
        shape = {family.names[0]: str(shape)}
    given = {} if shape is None else family.by_name("shape", shape)
    if strata:
        if family.names[0] in given:
            raise ValueError("strata() and shape= both say what the shape is. Pass only one.")
        given[family.names[0]] = "~ " + ":".join(f"C({x})" for x in strata)
    formulas = {x: given[x] for x in family.names if is_formula(given.get(x))}
    if words := [x for x in given.values() if isinstance(x, str) and not is_formula(x)]:
        raise ValueError(f"shape must be a number, or a formula such as '~ lot'; got {words[0]!r}.")
    known = {x: value for x, value in given.items() if x not in formulas}
    if isinstance(cure, str) and not is_formula(cure):
        raise ValueError(f"cure must be True, or a formula such as '~ arm'; got {cure!r}.")
    if isinstance(cure, str):
        formulas[CURE.name] = cure
    return family_named(name, known or None, cure=isinstance(cure, str) or cure), formulas


@dataclass(frozen=True)
class ShapeFormula:
    """The `text` of a shape's formula, its terms in the fitted rows, and their `basis`."""

    text: str
    covariates: Covariates
    basis: Basis

    @classmethod
    def read(cls, text: str, terms: str, frame: pd.DataFrame, context: Context) -> ShapeFormula:
        """Evaluate the `terms` of the formula."""
        covariates = Covariates(terms, frame, context)
        if covariates.has_offset:
            raise ValueError(f"The formula {text!r} takes no offset.")
        return cls(text, covariates, Basis.of(covariates.matrix, covariates.names))


def coefficient_name(shape: str, term: str) -> str:
    """Return the name of a shape's coefficient, as in ``"shape: Intercept"``."""
    return f"{shape}: {term}"


def variable_of_shape(shape: str) -> tuple[str, str]:
    """Return the name that a model gives to the coefficients of a shape, and their dimension."""
    return f"{shape}_beta", f"{shape}_term"
