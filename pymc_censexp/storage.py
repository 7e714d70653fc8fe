"""How public objects are pickled: as their public class, a format version and plain data.

Plain data are numbers, text, NumPy arrays, other public objects, and containers of those. No pickle
then depends on where a class is defined, on an inner class, or on a version of pandas.
"""

from typing import Any, TypeVar

from pymc_censexp.migration import upgraded

FORMAT = 4

State = dict[str, Any]
_Class = TypeVar("_Class", bound=type)


def public(cls: _Class) -> _Class:
    """Give a class the name by which users and pickles know it, ``pymc_censexp.<name>``."""
    cls.__module__ = "pymc_censexp"
    return cls


class Stored:
    """An object that is pickled as `_to_state`, and rebuilt by `_from_state`."""

    def _to_state(self) -> State:
        return dict(vars(self))

    @classmethod
    def _from_state(cls, state: State) -> State:
        """Return the attributes."""
        return state

    def __getstate__(self) -> State:
        return {"format": FORMAT, **self._to_state()}

    def __setstate__(self, state: State) -> None:
        name = type(self).__name__
        state = dict(state) if "format" in state else upgraded(name, state)
        if state.pop("format") > FORMAT:
            raise ValueError(f"This {name} was stored by a later version. Upgrade to open it.")
        vars(self).update(self._from_state(state))
