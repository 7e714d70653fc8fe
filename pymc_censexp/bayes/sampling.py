"""Running `pymc.sample` with the user's keywords."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.compat import groups_of, with_nuts_settings
from pymc_censexp.families.base import Family
from pymc_censexp.inputs.scalars import check_listable, whole
from pymc_censexp.types import Seed

if TYPE_CHECKING:
    from pymc import Model

# They tune a sampler without changing what it draws from, so independent draws ignore them.
_SAMPLER_SETTINGS = frozenset(
    "backend blas_cores compile_kwargs compute_convergence_checks cores init initvals "  # noqa: SIM905
    "jitter_max_retries max_treedepth mp_ctx nuts nuts_sampler nuts_sampler_kwargs progressbar "
    "progressbar_theme quiet target_accept tune var_names".split()
)


_CAREFUL_ACCEPTANCE = 0.95
_MOST_CAREFUL_ACCEPTANCE = 0.99  # a large further shape puts a wall beside the data


def target_acceptance(family: Family, *, is_hard: bool) -> float | None:
    """Return the target of NUTS; None is PyMC's own, for a posterior without a hard shape."""
    if family.failing.further:
        return _MOST_CAREFUL_ACCEPTANCE
    return _CAREFUL_ACCEPTANCE if is_hard or family.has_cure else None


@dataclass(frozen=True)
class Run:
    """The checked request for draws: how many, with which groups, and the sampler's keywords."""

    size: tuple[int, int]
    rng: np.random.Generator
    log_likelihood: bool
    posterior_predictive: bool
    log_prior: bool
    options: dict[str, Any]

    @classmethod
    def of(
        cls,
        draws: int,
        chains: int,
        random_seed: Seed,
        groups: tuple[bool, bool, bool],
        sample_kwargs: Mapping[str, Any],
    ) -> "Run":
        """Refuse, before any sampling, the keywords that would fail after it."""
        size = whole("chains", chains), whole("draws", draws)
        check_listable(size[0] * size[1], "draws")
        options = dict(sample_kwargs)
        if not options.pop("return_inferencedata", True):
            raise ValueError(
                "fit adds its data to ArviZ's groups, so it cannot honour "
                "return_inferencedata=False. Call pm.sample on a model for a raw trace."
            )
        extras = dict(options.pop("idata_kwargs", None) or {})
        if extras.pop("log_likelihood", False):
            raise ValueError("Pass log_likelihood=True itself, which gives one term for each unit.")
        log_prior = bool(extras.pop("log_prior", False)) or groups[2]
        options |= {"idata_kwargs": extras} if extras else {}
        return cls(size, np.random.default_rng(random_seed), *groups[:2], log_prior, options)

    @property
    def arrays(self) -> int:
        """The number of arrays of draws by units that were asked for."""
        return self.log_likelihood + 2 * self.posterior_predictive

    def check_keeps(self, needed: Collection[str]) -> None:
        """Refuse a `var_names` that leaves out what the result must hold."""
        kept = self.options.get("var_names")
        if kept is not None and (lost := [name for name in needed if name not in kept]):
            raise ValueError(f"var_names leaves out {lost}, which the result needs.")

    def check_needs_no_sampler(self) -> None:
        """Refuse the keywords that independent draws cannot honour."""
        if unknown := sorted(self.options.keys() - _SAMPLER_SETTINGS):
            raise TypeError(
                f"fit got {', '.join(unknown)}, which independent draws cannot honour. Check the "
                "spelling, or pass route='nuts'."
            )

    def sample(self, model: "Model", target_accept: float | None = None) -> Groups:
        """Run NUTS, and return its groups."""
        import pymc as pm

        options = with_nuts_settings(self.options, target_accept)
        chains, draws = self.size
        seed = int(self.rng.integers(2**30))
        groups = groups_of(
            pm.sample(draws, chains=chains, random_seed=seed, model=model, **options)
        )
        posterior = groups["posterior"]
        unconstrained = [name for name in posterior.data_vars if str(name).endswith("__")]
        groups["posterior"] = posterior.drop_vars(unconstrained).assign_attrs(route="nuts")
        return groups
