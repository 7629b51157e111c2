"""The vector exports of LaVision's DaVis."""

import re

from lcgpc.tables.formats.text.rows import first_lines, read_rows
from lcgpc.tables.raw import Raw
from lcgpc_runtime.errors import InputError

_LAYOUTS = {4: "xyuv", 5: "xyuvw", 6: "xyzuvw"}


def recognises(lines: list[str]) -> bool:
    return "vector" in _first_line(lines)


def read(content: bytes, file: str) -> Raw:
    """The header has a quantity and a unit for x, for y and for the vectors."""
    line, raw = _first_line(first_lines(content)), read_rows(content, file, ())
    if (width := raw.frame.shape[1]) not in _LAYOUTS or (width == 5 and "2D" in line):
        raise InputError(
            f"{file} is a DaVis export with {width} columns, whose meaning it does not give.\n"
            "Replace its first line by the names of the columns."
        )
    units = re.findall(r'"([^"]*)"', line)[1::2] or [""]
    raw.header = [f"{name} [{units[-1 if name in 'uvw' else 0]}]" for name in _LAYOUTS[width]]
    raw.zeros_are_masked = True
    return raw


def _first_line(lines: list[str]) -> str:
    return next((line for line in lines[:3] if line.startswith("#DaVis")), "")
