"""The .fld exports of Ansys Maxwell and HFSS."""

import re

from lcgpc.tables.formats.text.rows import first_lines, read_rows
from lcgpc.tables.raw import Raw

_HEADER = re.compile(r'\s*(?:X, Y, Z, )?(Complex )?(Vector|Scalar) data "(.*)"\s*')


def recognises(lines: list[str]) -> bool:
    return any(map(_HEADER.fullmatch, lines[:3]))


def read(content: bytes, file: str) -> Raw:
    lines = enumerate(map(_HEADER.fullmatch, first_lines(content)), 1)
    above, (is_complex, kind, quantity) = next((i, own.groups()) for i, own in lines if own)
    name = re.sub(r"\W+", " ", re.sub(r"<(\w+)x,\w+y,\w+z>", r"\1", quantity)).strip() or "data"
    names = [f"{name}:{axis}" for axis in range(3)] if kind == "Vector" else [name]
    if is_complex:
        names = [f"{own} {part}" for own in names for part in ("real", "imaginary")]
    return read_rows(content, file, (), header=[*"xyz", *names], above=above)
