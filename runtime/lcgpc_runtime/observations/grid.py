"""The rows of xarray's variables: which entries belong together, and in which order they come."""

from collections.abc import Hashable, Iterable
from math import prod
from typing import Any

import numpy as np

from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host import memory
from lcgpc_runtime.observations.columns import Columns
from lcgpc_runtime.observations.variables import Variables

_REMEDY = "Take both from one Dataset, or bring them together with `sel` or `xarray.align`."


class Grid:
    """The first variables that are added fix the dimensions and their labels. Later ones are
    matched to those."""

    def __init__(self, columns: Columns) -> None:
        self._names = columns.names
        self.sizes: dict[Hashable, int] = {}
        self.places: dict[str, Any] = {}
        """The coordinates that the variables carry, except scalars that the system lacks."""
        self._indexes: dict[Hashable, Any] = {}
        self._orders: list[tuple[Hashable, ...]] = []

    def add(self, array: Any, name: str, widens: bool = True) -> Any:
        """The DataArray with its entries in the grid's order. `widens` allows new dimensions."""
        for dim in array.dims:
            if dim not in self.sizes and not widens:
                raise InputError(
                    f"{name} has the dimension {dim!r}, which the points lack.\n"
                    f"Select one entry, as with isel({{{dim!r}: 0}})."
                )
            if self.sizes.setdefault(dim, size := array.sizes[dim]) != size:
                raise InputError(
                    f"{name} has {size} entries along {dim!r}, and the points have "
                    f"{self.sizes[dim]}.\n{_REMEDY}"
                )
            if dim in array.indexes:
                own = array.indexes[dim]
                if not _same(labels := self._indexes.setdefault(dim, own), own):
                    array = array.isel({dim: _permutation(labels, own, name, dim)})
        for key, own in array.coords.variables.items():
            telling = key in self._names or (own.ndim and key not in array.dims)
            if telling and not _agree(self.places.setdefault(key, own), own):
                raise InputError(f"{name} lies at other {key!r} than the points.\n{_REMEDY}")
        return array

    def renamed(self, array: Any) -> Any:
        """Two flat lists of one length belong together, whatever their dimensions are called."""
        if array.ndim != 1 or [*self.sizes.values()] != [array.size]:
            return array
        (own,), (dim,) = array.dims, self.sizes
        if own == dim or (dim in array.coords and not array.coords[dim].ndim):
            return array
        kept = own in self._names or dim in array.coords  # so that `add` compares it
        return array.swap_dims({own: dim}) if kept else array.rename({own: dim})

    def require_all(self, array: Any, name: str) -> None:
        """Repeating a value along a dimension would make up observations."""
        for dim, size in self.sizes.items():
            if size > 1 and dim not in array.dims:
                raise InputError(
                    f"{name} lacks the dimension {dim!r}, so its values have no one point each.\n"
                    "Give all outputs and their points the same dimensions, with NaN where "
                    "nothing was observed."
                )

    def arrange(self, orders: Iterable[Iterable[Hashable]]) -> None:
        """Take the first of these orders of dimensions that has all of the grid's."""
        own = (tuple(dim for dim in order if dim in self.sizes) for order in orders)
        self._orders = [order for order in own if len(order) == len(self.sizes)]
        self.sizes = {dim: self.sizes[dim] for dim in (*self._orders, self.sizes)[0]}

    @property
    def is_ambiguous(self) -> bool:
        """Whether another order of the rows would be as natural."""
        return len({tuple(d for d in order if self.sizes[d] > 1) for order in self._orders}) > 1

    def flattened(self, variables: Variables) -> dict[str, Any]:
        rows = prod(self.sizes.values())
        remedy = "Select or coarsen a part of the Dataset."
        memory.require(3 * rows * len(variables), f"a table of {rows:,} rows", remedy)
        own: Variables = {key: getattr(a, "variable", a) for key, a in variables.items()}
        return {key: a.compute().set_dims(self.sizes).values.ravel() for key, a in own.items()}


def _same(a: Any, b: Any) -> bool:
    """Single precision equals the double that rounds to it."""
    a, b = np.asarray(a), np.asarray(b)
    if a.shape != b.shape:
        return False
    if a.dtype.kind == b.dtype.kind == "f":
        a, b = (own.astype(min(a.dtype, b.dtype)) for own in (a, b))
    return bool(np.all((a == b) | ((a != a) & (b != b))))


def _agree(a: Any, b: Any) -> bool:
    if a is b or a.identical(b):
        return True
    sizes = {**a.sizes, **b.sizes}
    return _same(a.set_dims(sizes), b.set_dims(sizes))


def _permutation(labels: Any, own: Any, name: str, dim: Hashable) -> Any:
    if not (labels.is_unique and own.is_unique and (found := own.get_indexer(labels)).min() >= 0):
        raise InputError(f"{name} has other values of {dim!r} than the points.\n{_REMEDY}")
    return found
