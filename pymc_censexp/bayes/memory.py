"""How much memory this process may still take."""

from collections.abc import Iterator
from pathlib import Path

import psutil

_BYTES_PER_UNIT = 200  # the unit-by-unit data, and the temporaries of one draw
_CGROUP_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def check_memory(samples: int, units: int, arrays: int) -> None:
    """Refuse, before allocating, arrays of draws by units that do not fit in free memory."""
    needed = units * (8 * samples * arrays + _BYTES_PER_UNIT) if arrays else 0
    available = (
        min([psutil.virtual_memory().available, *_under_rlimits(), *under_cgroups()])
        if needed
        else 0
    )
    if needed > available:
        raise ValueError(
            f"Values for {samples:,} draws and {units:,} units need {needed / 2**30:,.1f} GiB of "
            f"memory, and the limit is the {available / 2**30:,.1f} GiB available. Use fewer "
            "draws, or do without log_likelihood and posterior_predictive."
        )


def _under_rlimits() -> Iterator[int]:
    process = psutil.Process()
    for name, field in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) >= 0:
            yield limit - getattr(process.memory_info(), field)


def under_cgroups(root: Path = Path("/")) -> Iterator[int]:
    """Yield the bytes left under the limit of each control group that holds this process."""
    listing = root / "proc/self/cgroup"
    lines = listing.read_text().splitlines() if listing.exists() else []
    paths = {x: line.split(":", 2)[2] for line in lines for x in line.split(":")[1].split(",")}
    for controller, limit, usage, cache in _CGROUP_FILES:
        own = Path(paths.get(controller, "/").lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controller / x for x in (own, *own.parents)):
            try:
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            except (OSError, ValueError):  # no such group, or no limit
                continue
            yield left + int(stats.get(cache, 0))  # the kernel gives its file cache back
