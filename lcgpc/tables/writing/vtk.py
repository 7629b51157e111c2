"""Predictions on a grid, as VTK image data: the legacy form (.vtk) or XML (.vti)."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import quote
from xml.etree import ElementTree

import numpy as np

from lcgpc.tables.vectors import vectors
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host.storage import saving

SUFFIXES = (".vtk", ".vti")


def image_axes(grid: Mapping[str, Array]) -> list[str]:
    """The coordinates that become VTK's x, y and z."""
    varying = [name for name, values in grid.items() if len(values) > 1]
    if len(varying) > 3:
        raise InputError(
            f"VTK has three axes, and the grid has {len(varying)}.\nFix one: {varying[-1]}=0"
        )
    fixed = [name for name in grid if name not in varying][: 3 - len(varying)]
    return [name for name in grid if name in varying + fixed]


def write_vtk(
    path: Path, grid: Mapping[str, Array], outputs: Sequence[str], columns: Mapping[str, Array]
) -> None:
    """In `columns` the last coordinate runs fastest; in VTK the first does."""
    axes, shape = image_axes(grid), [len(values) for values in grid.values()]
    rising = tuple(np.argsort(values) for values in grid.values())
    fields = {
        n: c.reshape(shape)[np.ix_(*rising)].ravel("F")[:, None]
        for n, c in columns.items()
        if n not in grid
    }
    for name, parts in vectors(list(grid), outputs).items():
        zero = np.zeros((np.prod(shape), 1))
        own = [fields[parts[axis]] if axis in parts else zero for axis in axes]
        fields.setdefault(name, np.hstack([*own, zero, zero][:3]))
    lines = [np.sort(grid[axis]) for axis in axes] + [np.zeros(1)] * (3 - len(axes))
    counts = [len(line) for line in lines]
    origin = " ".join(repr(float(line[0])) for line in lines)
    spacing = " ".join(repr(float(np.ptp(line) / max(1, len(line) - 1)) or 1.0) for line in lines)
    form = _legacy if path.suffix.lower() == ".vtk" else _xml
    with saving(path) as temporary:
        temporary.write_bytes(form(counts, origin, spacing, fields))


def _legacy(counts: list[int], origin: str, spacing: str, fields: Mapping[str, Array]) -> bytes:
    parts = [
        "# vtk DataFile Version 3.0\nlcgpc\nBINARY\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {' '.join(map(str, counts))}\nORIGIN {origin}\nSPACING {spacing}\n"
        f"POINT_DATA {np.prod(counts)}\nFIELD outputs {len(fields)}".encode()
    ]
    for name, values in fields.items():
        parts += [
            f"{quote(name, safe='')} {values.shape[1]} {len(values)} double".encode(),
            values.astype(">f8").tobytes(),
        ]
    return b"\n".join([*parts, b""])


def _xml(counts: list[int], origin: str, spacing: str, fields: Mapping[str, Array]) -> bytes:
    extent = " ".join(f"0 {count - 1}" for count in counts)
    root = ElementTree.Element(
        "VTKFile", type="ImageData", version="1.0", byte_order="LittleEndian", header_type="UInt64"
    )
    child = ElementTree.SubElement
    image = child(root, "ImageData", WholeExtent=extent, Origin=origin, Spacing=spacing)
    data = child(child(image, "Piece", Extent=extent), "PointData")
    for name, values in fields.items():
        array = child(data, "DataArray", type="Float64", Name=name, format="binary")
        array.set("NumberOfComponents", str(values.shape[1]))
        content = values.astype("<f8").tobytes()
        array.text = base64.b64encode(len(content).to_bytes(8, "little") + content).decode()
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))
