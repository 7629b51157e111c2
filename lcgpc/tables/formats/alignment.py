"""Along which axes of the values each array of a file runs."""

from collections.abc import Mapping, Sequence
from itertools import combinations

from lcgpc.tables.formats.variables import Variable
from lcgpc.tables.raw import shown
from lcgpc.tables.request import Request
from lcgpc_runtime.errors import InputError

Shape = tuple[int, ...]
Axes = tuple[int, ...]
"""For each axis of an array that is longer than 1, the axis of the grid that it runs along."""


def long_axes(variable: Variable) -> Shape:
    return tuple(length for length in variable.shape if length != 1)


class Alignment:
    """The grid that the arrays span. It is that of the outputs, or else of the coordinates."""

    def __init__(
        self, arrays: Mapping[str, Variable], every: Sequence[Variable], request: Request, file: str
    ) -> None:
        """`arrays` are those in use, of `every` one in the file."""
        self._arrays, self._request, self._file = arrays, request, file
        outputs = [name for name in request.outputs if name in arrays]
        self._main = max(outputs or arrays, key=lambda name: arrays[name].size)
        self.shape: Shape = long_axes(arrays[self._main])
        self._dimensions: list[str] = []
        if all(own.dimensions is not None for own in arrays.values()):
            self._name_the_axes([self._main] if outputs else [*arrays])
        lines = [] if outputs or self._dimensions else self._lines(every)
        self.shape = tuple(arrays[name].size for name in lines) or self.shape
        self.axes = {n: (lines.index(n),) if n in lines else self._place(n) for n in arrays}
        for name in (name for name in outputs if len(self.axes[name]) < len(self.shape)):
            raise self._misfit(name)
        covered = {axis for name in arrays if name not in outputs for axis in self.axes[name]}
        for axis in (axis for axis in range(len(self.shape)) if axis not in covered):
            raise self._uncovered(axis)

    def fitting(self, variable: Variable) -> list[Axes]:
        """Every way in which it could lie in the grid."""
        lengths = long_axes(variable)
        if self._dimensions:
            names = self._long_dimensions(variable)
            inside = set(names) <= set(self._dimensions) and len({*names}) == len(lengths)
            found = [tuple(map(self._dimensions.index, names))] if inside else []
        elif len(lengths) == len(self.shape):
            found = [tuple(range(len(lengths)))]
        else:
            found = [*combinations(range(len(self.shape)), len(lengths))]
        return [axes for axes in found if tuple(self.shape[a] for a in axes) == lengths]

    def _long_dimensions(self, variable: Variable) -> list[str]:
        pairs = zip(variable.dimensions or (), variable.shape, strict=False)
        return [name for name, length in pairs if length != 1]

    def _name_the_axes(self, names: list[str]) -> None:
        lengths: dict[str, int] = {}
        for own in (self._arrays[name] for name in names):
            lengths |= zip(self._long_dimensions(own), long_axes(own), strict=True)
        self._dimensions, self.shape = [*lengths], tuple(lengths.values())

    def _lines(self, every: Sequence[Variable]) -> list[str]:
        """The names, if they are the axes of a grid and not the columns of a table."""
        shapes = {name: long_axes(own) for name, own in self._arrays.items() if own.size != 1}
        lengths = sorted(length for shape in shapes.values() for length in shape)
        spanned = any(sorted(long_axes(own)) == lengths for own in every)
        flat = all(len(shape) == 1 for shape in shapes.values())
        return [*shapes] if flat and (spanned or len({*lengths}) == len(lengths)) else []

    def _place(self, name: str) -> Axes:
        variable, order = self._arrays[name], self._request.options.axes
        found = self.fitting(variable)
        if order and not self._dimensions and len(long_axes(variable)) < len(self.shape):
            if len(order) != len(self.shape):
                raise InputError(
                    f"--axes has {len(order)} names, and {self._described(self._main)} in "
                    f"{self._file}.\nName the coordinate along each axis."
                )
            if name in order:
                found = [axes for axes in found if order.index(name) in axes]
        if len(found) > 1 and self._is_sparse_mesh():
            long = [i for i, n in enumerate(self._arrays[self._main].shape) if n != 1]
            return tuple(long.index(i) for i, length in enumerate(variable.shape) if length != 1)
        if len(found) > 1:
            names = [n for n in self._request.coordinates if self._arrays[n].size > 1]
            raise InputError(
                f"in {self._file}, {self._described(self._main)}, so {shown(variable.name)} could "
                f"run along several of its axes.\nSay which with --axes {','.join(names[::-1])} "
                f"if it is indexed [{', '.join(names[::-1])}], as with meshgrid and images, or "
                f"with --axes {','.join(names)}."
            )
        if not found:
            raise self._misfit(name)
        return found[0]

    def _is_sparse_mesh(self) -> bool:
        """As of a row of x and a column of y."""
        whole = self._arrays[self._main].shape
        shapes = [own.shape for own in self._arrays.values() if own.size > 1 and own.shape != whole]
        return len({*shapes}) == len(shapes) and all(
            len(shape) == len(whole) and all(a in (1, b) for a, b in zip(shape, whole, strict=True))
            for shape in shapes
        )

    def _described(self, name: str) -> str:
        own = self._arrays[name]
        if self._dimensions:
            return f"{shown(own.name)} has the dimensions ({', '.join(own.dimensions or ())})"
        return f"{shown(own.name)} has shape {own.shape}"

    def _misfit(self, name: str) -> InputError:
        return InputError(
            f"in {self._file}, {self._described(name)}, and {self._described(self._main)}.\n"
            "Give the values on one grid, with coordinates that have its shape or run along its "
            "axes. --columns chooses other arrays."
        )

    def _uncovered(self, axis: int) -> InputError:
        which = (
            f"axis {axis + 1}",
            "Add that coordinate to the file and the system, or save one slice.",
        )
        if self._dimensions:
            name = self._dimensions[axis]
            which = (
                shown(name),
                f"Add {name} to 'coordinates:', or to 'covariates:' if its steps repeat one field. "
                f"Or save one step, as xarray's isel({name}=0) gives it.",
            )
        return InputError(
            f"in {self._file}, {self._described(self._main)}, and no coordinate runs along "
            f"{which[0]}, which has {self.shape[axis]:,} steps.\n{which[1]}"
        )
