"""Reading `family=` when it names several laws."""

from collections.abc import Sequence

from pymc_censexp.families.base import FAMILIES, family_named, usual_families
from pymc_censexp.families.cured import WITH_CURE
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.inputs.scalars import one_of

ANY_LAW = "auto"
SHIFTED = "shifted exponential"

Families = str | Sequence[str] | None


def read_candidates(family: Families, *, cure: bool = False) -> list[str] | None:
    """Return the names of the laws to allow for; None if `family` is one law."""
    if cure and (names := read_candidates(family)):
        return [family_named(name, cure=cure).name for name in names]
    if not isinstance(family, list | tuple):
        return usual_families() if isinstance(family, str) and family == ANY_LAW else None
    if not family:
        raise ValueError("family is an empty list. Name some laws, or pass 'auto' for all.")
    for name in family:
        one_of("family", str(name).removesuffix(WITH_CURE), [*FAMILIES, SHIFTED])
    return list(dict.fromkeys(EXPONENTIAL.name if x == SHIFTED else x for x in family))
