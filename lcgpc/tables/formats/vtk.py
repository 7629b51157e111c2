"""VTK's legacy, XML and HDF files, through VTK's own readers."""

import re
from collections.abc import Callable, Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from lcgpc.tables.formats import grids, hdf5
from lcgpc.tables.formats.variables import Variable, held
from lcgpc.tables.raw import Raw
from lcgpc.tables.request import Request
from lcgpc.tables.source import Source
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host.extras import library

_Modules = Callable[[str], Any]
_Arrays = dict[str, Any]
_XML = rb"(?s)(\xef\xbb\xbf)?\s*(<\?xml.{0,200}?\?>)?\s*(<!--.{0,2000}?-->\s*)*<VTKFile\b"
_COUNTS = rb'(?:NumberOfPoints="|\nPOINTS |\nPOINT_DATA |\nDIMENSIONS )([\d ]{1,60})'


def recognises(source: Source) -> bool:
    if hdf5.recognises(source):
        return b"VTKHDF" in source.head
    return bool(
        re.match(rb"(?i)\s*# vtk DataFile Version", source.head) or re.match(_XML, source.head)
    )


def read(source: Source, request: Request) -> Raw:
    """The values at the points; if those lack the outputs, the cells' values at their centres."""

    def module(name: str) -> Any:
        return library(f"vtkmodules.{name}", "vtk", f"{source.name} is a VTK file")

    source.require(32 * _points_declared(source.head), "at least ")
    with source.on_disk() as path:
        blocks = [
            own for own in _blocks(_loaded(module, path, source.head)) if own.GetNumberOfPoints()
        ]
    if not blocks:
        raise ValueError("it holds no points")

    def table(cells: bool) -> Raw:
        parts = [_arrays(module, block, cells) for block in blocks]
        like = {name: array for own in parts for name, array in own.items()}
        joined = [held(name, _joined(name, array, parts)) for name, array in like.items()]
        return grids.table([part for own in joined for part in _columns(own)], source, request)

    at_cells = any(block.GetCellData().GetNumberOfArrays() for block in blocks)
    try:
        raw = table(cells=False)
        if at_cells and not {*request.outputs} <= {*(raw.found or ())}:
            raw.notes.append(
                "ignored the arrays at the cells; ParaView's Cell Data to Point Data moves them"
            )
        return raw
    except InputError as error:
        if not at_cells:
            raise
        first = error
    try:
        raw = table(cells=True)
    except InputError:
        if not any(block.GetPointData().GetNumberOfArrays() for block in blocks):
            raise
        raise first from None
    raw.notes.append("took the cells' values to lie at their centres")
    return raw


def _joined(name: str, like: Any, parts: list[_Arrays]) -> Any:
    """With NaN for a block that lacks the array."""
    gaps = [np.broadcast_to(np.nan, (len(own["Points"]), *like.shape[1:])) for own in parts]
    return np.concatenate([own.get(name, gap) for own, gap in zip(parts, gaps, strict=True)])


def _points_declared(head: bytes) -> int:
    counts = [prod(map(int, own.split())) for own in re.findall(_COUNTS, head[:4096])]
    if extent := re.search(rb'WholeExtent="([-\d ]{1,120})"', head):
        ends = [*map(int, re.findall(rb"-?\d+", extent[1]))]
        counts.append(
            prod(high - low + 1 for low, high in zip(ends[::2], ends[1::2], strict=False))
        )
    return max(counts, default=0)


def _loaded(module: _Modules, path: Path, head: bytes) -> Any:
    """VTK reports a fault only as a message, and goes on with what it has."""
    core = module("vtkCommonCore")
    if head.startswith(b"\x89HDF"):
        reader = module("vtkIOHDF").vtkHDFReader()
    elif re.match(_XML, head):
        reader = module("vtkIOXML").vtkXMLGenericDataObjectReader()
    else:
        reader = module("vtkIOLegacy").vtkGenericDataObjectReader()
        for kind in ("Scalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
    messages, before = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    core.vtkOutputWindow.SetInstance(messages)
    try:
        reader.SetFileName(str(path))
        reader.Update()
    finally:
        core.vtkOutputWindow.SetInstance(before)
    said = messages.GetOutput() or ""
    said = said.decode(errors="replace") if isinstance(said, bytes) else said
    if lines := [own for own in said.splitlines() if own and not re.search(r"line \d+$", own)]:
        raise ValueError("VTK says: " + re.sub(r"^vtk\w+ \(\w+\): ", "", lines[0]))
    return reader.GetOutputDataObject(0)


def _blocks(data: Any) -> Iterator[Any]:
    if data is not None and data.IsA("vtkCompositeDataSet"):
        each = data.NewIterator()
        each.InitTraversal()
        while not each.IsDoneWithTraversal():
            yield each.GetCurrentDataObject()
            each.GoToNextItem()
    elif data is not None and data.IsA("vtkDataSet"):
        yield data


def _arrays(module: _Modules, block: Any, cells: bool) -> _Arrays:
    numbers = module("util.numpy_support").vtk_to_numpy
    times, places = block.GetFieldData(), block
    if cells:
        centres = module("vtkFiltersCore").vtkCellCenters()
        centres.SetInputData(block)
        centres.Update()
        places = centres.GetOutput()
    found = {"Points": _points(places, numbers)}
    data = places.GetPointData()
    for array in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
        found.setdefault(str(array.GetName()).replace("/", " "), numbers(array))
    for array in filter(None, map(times.GetArray, ("TimeValue", "TIME"))):
        found.setdefault("time", np.repeat(numbers(array)[:1], len(found["Points"])))
    return found


def _points(block: Any, numbers: Callable[[Any], Any]) -> Any:
    if block.IsA("vtkPointSet"):
        return numbers(block.GetPoints().GetData()) if block.GetPoints() else np.zeros((0, 3))
    if block.IsA("vtkRectilinearGrid"):
        lines = [numbers(getattr(block, f"Get{axis}Coordinates")()) for axis in "XYZ"]
        return _mesh(lines)
    ends, turn = block.GetExtent(), block.GetDirectionMatrix()
    steps = _mesh(
        [np.arange(low, high + 1) for low, high in zip(ends[::2], ends[1::2], strict=True)]
    )
    axes = np.array([[turn.GetElement(j, i) for j in range(3)] for i in range(3)])
    return block.GetOrigin() + (steps * block.GetSpacing()) @ axes


def _mesh(lines: list[Any]) -> Any:
    """In VTK's order, with x running fastest."""
    return np.column_stack([own.ravel("F") for own in np.meshgrid(*lines, indexing="ij")])


def _columns(array: Variable) -> list[Variable]:
    return array.components(1) if len(array.shape) == 2 else [array]
