"""Working through long arrays in pieces, so that temporaries stay small."""

from collections.abc import Iterator


def chunks(length: int, step: int) -> Iterator[slice]:
    """Yield slices of `step` items, or of one if that is less, that cover `length`."""
    step = max(step, 1)
    return (slice(start, start + step) for start in range(0, length, step))
