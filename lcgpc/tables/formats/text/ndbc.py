"""The tables of the National Data Buoy Center."""

import re

from lcgpc.tables.formats.text.rows import first_lines, read_rows
from lcgpc.tables.raw import Raw

# Recent data have MM for a missing value. The archive has nines, as many as the column is wide.
_NINES = {
    99.0: "WSPD GST WVHT DPD APD VIS TIDE SPD PTDY SAL PH TURB",
    999.0: "WDIR WD DIR MWD GDR ATMP WTMP DEWP O2%",
    9999.0: "PRES BAR BARO GTIME",
}


def recognises(lines: list[str]) -> bool:
    return bool(lines and re.match(r"#?(YY|YYYY) +MM +DD +hh\b", lines[0]))


def read(content: bytes, file: str) -> Raw:
    lines = first_lines(content)
    names = lines[0].lstrip("#").split()
    units = lines[1].split() if lines[1:] and lines[1].startswith("#") else []
    header = [*names]
    for i, unit in enumerate(units if len(units) == len(names) else ()):
        header[i] += f" [{unit}]" * (names[i] not in ("YY", "YYYY", "MM", "DD", "hh", "mm"))
    raw = read_rows(content, file, (), header=header, above=1)
    fills = {name: (fill,) for fill, own in _NINES.items() for name in own.split()}
    raw.fills, raw.utc = {i: fills[name] for i, name in enumerate(names) if name in fills}, True
    return raw
