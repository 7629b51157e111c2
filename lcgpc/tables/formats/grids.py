"""From named arrays to a table with a row for each point. Only the arrays in use are loaded."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from lcgpc.tables import columns, flags
from lcgpc.tables.formats.alignment import Alignment, Axes, Shape, long_axes
from lcgpc.tables.formats.variables import Variable, shortened
from lcgpc.tables.raw import Raw, from_frame
from lcgpc.tables.request import Request
from lcgpc.tables.source import Source
from lcgpc.tables.spellings import bare
from lcgpc_runtime.errors import InputError

_WIDE = 20  # columns, from which a matrix with few rows is taken to lie on its side


def table(variables: Sequence[Variable], source: Source, request: Request) -> Raw:
    variables = shortened(variables)
    if not variables:
        raise InputError(f"{source.name} holds no arrays of numbers.\nSave the data as arrays.")
    if matrices := _matrices(variables, request):
        return _by_position(matrices, source, bool(request.chosen))
    errors = []
    for own in _readings(variables, source, request):
        try:
            return _by_name(own, source, request)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _matrices(variables: Sequence[Variable], request: Request) -> list[Variable]:
    """One table, or the points X with the values Y: arrays whose columns have no names."""
    arrays = {own.name: own for own in variables if own.shape not in ((), (1, 1))}
    words = {*map(bare, request.words)}
    if len(arrays) == 1:
        ((name, only),) = arrays.items()
        is_column = bare(name) in words and len(long_axes(only)) < 2
        return [only] if name == "arr_0" or (len(only.shape) > 1 and not is_column) else []
    values = "Y" if "Y" in arrays else "y"
    if "X" not in arrays or values not in arrays:
        return []
    pair = [arrays["X"], arrays[values]]
    if max(len(own.shape) for own in pair) != 2:
        return []
    widths = len(request.coordinates), len(request.coordinates) + len(request.further)
    fits = pair[0].shape[1:] in [(width,) for width in widths]
    if set(arrays) == {"X", "Y"}:  # They may also be a mesh.
        return pair if fits or pair[0].shape != pair[1].shape or request.chosen else []
    named = {bare(name) for name in arrays.keys() - {"X", values}} & words
    return (pair if request.outputs else pair[:1]) if fits and not (named or request.chosen) else []


def _by_position(matrices: Sequence[Variable], source: Source, chosen: bool) -> Raw:
    source.require(8 * sum(own.size for own in matrices))
    arrays = [np.atleast_1d(_native(own.load())) for own in matrices]
    if len(arrays) == 2 and arrays[1].shape == (1, len(arrays[0])):  # MATLAB's row for a flat array
        arrays[1] = arrays[1].T
    wide = any(
        a.ndim > 2 or (a.size > len(a) * max(_WIDE, 4 * len(a)) and not chosen) for a in arrays
    )
    if wide or len({*map(len, arrays)}) > 1:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise InputError(
            f"{source.name} has shape {shapes}.\nGive a row for each point: transpose it, or save "
            "a named array for each coordinate."
        )
    return from_frame(pd.DataFrame(np.column_stack(arrays)), source.name)


def _readings(
    variables: Sequence[Variable], source: Source, request: Request
) -> Iterator[Sequence[Variable]]:
    """The arrays as they are; then with an axis of length 2 or 3 taken for a vector's."""
    yield variables
    try:
        found = columns.by_name(_header(variables, source), request.names, set())
    except InputError:
        found = {}
    places, values = (
        [found[n] for n in own if n in found] for own in (request.coordinates, request.outputs)
    )
    whole = places * (len(places) == len(request.coordinates)) + values * (len(values) > 1)
    for axes in ((-1, 1), (0,)):
        split = [[own] if i in whole else _split(own, axes) for i, own in enumerate(variables)]
        if any(parts[1:] for parts in split):
            yield [part for parts in split for part in parts]


def _split(variable: Variable, axes: Sequence[int]) -> list[Variable]:
    short = [a for a in axes if len(long_axes(variable)) > 1 and variable.shape[a] in (2, 3)]
    return variable.components(short[0]) if short else [variable]


def _header(variables: Sequence[Variable], source: Source) -> Raw:
    header = [own.name + (f" [{own.unit}]" if own.unit else "") for own in variables]
    raw = Raw(source.name, header, None, "row")
    raw.may_be_openpiv = bool(source.members) or source.head.startswith(b"\x93NUMPY")
    claims = [(bare(alias), i) for i, own in enumerate(variables) for alias in own.aliases]
    raw.aliases = {a: i for a, i in claims if all(j == i for b, j in claims if a == b)}
    return raw


def _by_name(variables: Sequence[Variable], source: Source, request: Request) -> Raw:
    raw = _header(variables, source)
    found = columns.match(raw, request)
    if any(variables[i].size > 1 for name, i in found.items() if name in request.outputs):
        # A single number with an output's name is a setting of the experiment.
        found = {
            n: i for n, i in found.items() if n not in request.outputs or variables[i].size > 1
        }
    arrays = {name: variables[i] for name, i in found.items()}
    grid = Alignment(arrays, variables, request, source.name)
    axes = {i: grid.axes[name] for name, i in found.items()}
    for i in flags.rules(raw, axes):
        if len(fitting := grid.fitting(variables[i])) == 1 and variables[i].size > 1:
            axes[i] = fitting[0]
    source.require(8 * prod(grid.shape) * len(axes))
    rows = pd.RangeIndex(1, prod(grid.shape) + 1)
    cells = {i: _flat(variables[i], axes[i], grid.shape) for i in sorted(axes)}
    raw.frame, raw.found = pd.DataFrame(cells, rows, copy=False), found
    return raw


def _flat(variable: Variable, axes: Axes, shape: Shape) -> Any:
    array = _native(variable.load()).reshape(long_axes(variable)).transpose(np.argsort(axes))
    spread = array.reshape([length if axis in axes else 1 for axis, length in enumerate(shape)])
    return np.broadcast_to(spread, shape).ravel()


def _native(array: Any) -> Any:
    array = np.asarray(array)
    if array.dtype.kind == "S":
        return np.char.decode(array, "utf-8", "replace")
    return array.astype(array.dtype.newbyteorder("="), copy=False)
