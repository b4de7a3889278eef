"""The base of the descriptions of a risk group that add up when groups are joined."""

from collections.abc import Hashable
from typing import Self

import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Layout
from almer._core.text import listed, suggestion
from almer.laws._law import brief


class Additive:
    _sums: dict[str, xr.DataArray]

    def _keep(self, **sums: xr.DataArray) -> None:
        self._layout = layout = Layout(*sums.values())
        self._sums = {name: layout.wrap(layout.spread(value)) for name, value in sums.items()}

    @classmethod
    def _from_sums(cls, sums: dict[str, xr.DataArray]) -> Self:
        group = object.__new__(cls)
        group._keep(**sums)
        return group

    def _check(self, dim: Hashable) -> None:
        if dim not in (dims := self._layout.sizes):
            hint = suggestion(dim, dims) if dims else "They are plain numbers."
            raise InputError(f"The group's figures have no dimension {dim!r}. {hint}")

    def __add__(self, other: Self) -> Self:
        if type(other) is not type(self):
            return NotImplemented
        if lacking := sorted(self._sums.keys() ^ other._sums.keys()):
            raise InputError(f"Only one of the groups has {listed(lacking)}; give it for both.")
        Layout(*self._sums.values(), *other._sums.values())
        return self._from_sums({name: own + other._sums[name] for name, own in self._sums.items()})

    def __radd__(self, other: int) -> Self:
        return self if other == 0 else NotImplemented  # The built-in sum starts from 0.

    def sum(self, dim: Hashable) -> Self:
        """All the groups along `dim`, joined."""
        self._check(dim)
        return self._from_sums({name: value.sum([dim]) for name, value in self._sums.items()})

    def __repr__(self) -> str:
        shown = ", ".join(f"{name} {brief(value)}" for name, value in self._sums.items())
        return f"<{type(self).__name__}: {shown}>"
