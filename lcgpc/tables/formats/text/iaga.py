"""IAGA-2002, the format of geomagnetic observatories."""

import re

from lcgpc.tables.formats.text.rows import first_lines, read_rows
from lcgpc.tables.raw import Raw
from lcgpc_runtime.errors import InputError

_FILLS = (99999.0, 88888.0)  # missing, and not recorded


def recognises(lines: list[str]) -> bool:
    return any(re.match(r"(?i)\s*Format\s+IAGA-2002", line) for line in lines[:2])


def read(content: bytes, file: str) -> Raw:
    """A column's name is the observatory's code and the element, as in BOUX."""
    lines = first_lines(content)
    above = next((i for i, line in enumerate(lines, 1) if re.match(r"DATE\s+TIME\b", line)), 0)
    if not above:
        raise InputError(
            f"{file} is in IAGA-2002, and has no line 'DATE TIME DOY'.\nFetch it again."
        )
    names = lines[above - 1].replace("|", " ").split()
    elements = {i: name[-1] for i, name in enumerate(names) if i > 2}
    for i, element in elements.items():
        names[i] += " [arcmin]" if element in "DI" else " [nT]"
    raw = read_rows(content, file, (), header=names, above=above)
    raw.aliases = {prefix + e.lower(): i for i, e in elements.items() for prefix in ("", "b")}
    raw.fills, raw.utc = dict.fromkeys(elements, _FILLS), True
    return raw
