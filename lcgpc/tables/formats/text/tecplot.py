"""Tecplot's text files, with any number of zones."""

import re
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from lcgpc.tables.formats.text.rows import read_rows
from lcgpc.tables.raw import Frame, Raw
from lcgpc_runtime.errors import InputError

_DATA = re.compile(r"(?i)\s*([-+]?\.?\d|[-+]?nan\b)")
_QUOTED = re.compile(r'"[^"]*"')
_VARIABLES = re.compile(
    r'(?ims)^\s*(?:(?:TITLE|ZONE|FILETYPE)\b[^\n]*?)?\bVARIABLES\s*=((?:"[^"]*"|[^"])*?)'
    r"(?=\b(?:ZONE|DATASETAUXDATA|TITLE)\b|\Z)"
)
_MOST_REPEATS = 10**7  # of one value, as in 12*0.5


@dataclass
class _Zone:
    first: int
    """The number of its first line of data, from 1."""
    header: str
    lines: list[str]

    def setting(self, names: str) -> str:
        found = re.search(
            rf"(?i)\b(?:{names})\s*=\s*(\([^)]*\)|[^\s,]+)", _QUOTED.sub(" ", self.header)
        )
        return found[1].upper() if found else ""

    def count(self, names: str) -> int:
        return int(own) if re.fullmatch("[0-9]{1,12}", own := self.setting(names)) else 0


def recognises(lines: list[str]) -> bool:
    end = next((i for i, line in enumerate(lines) if _DATA.match(line)), len(lines))
    return any(_VARIABLES.search(line) for line in lines[:end] if not line.lstrip().startswith("#"))


def read(content: bytes, file: str) -> Raw:
    zones = _zones(content.decode().split("\n"))
    listed = _VARIABLES.search(zones[0].header) if zones else None
    if not (
        listed and (names := [a or b for a, b in re.findall(r'"([^"]*)"|([^\s,"]+)', listed[1])])
    ):
        raise InputError(f"{file} has no numbers, or no VARIABLES.\nExport it again from Tecplot.")
    raw, frames = Raw(file, names, None), list[Frame]()
    for zone in zones:
        frames.append(_frame(zone, raw, frames))
    raw.frame = pd.concat(frames) if frames[1:] else frames[0]
    if not raw.frame.index.is_unique:  # Some zone has no line for each row.
        raw.frame.index, raw.row_word = range(1, len(raw.frame) + 1), "point"
    counts, taken = [*map(len, frames)], {name.lower() for name in names}
    times = pd.to_numeric([zone.setting("SOLUTIONTIME") for zone in zones], errors="coerce")
    if np.isfinite(times).all() and "time" not in taken:
        raw.derive("time", np.repeat(times, counts))
    if frames[1:]:
        steps = len({*times[np.isfinite(times)]})
        raw.notes.append(f"joined {len(frames)} zones" + f", from {steps} times" * (steps > 1))
        if "zone" not in taken:
            raw.derive("zone", np.repeat(np.arange(1, len(zones) + 1), counts))
    return raw


def _zones(lines: list[str]) -> list[_Zone]:
    """A zone's data end at the next line that begins with a keyword."""
    zones: list[_Zone] = []
    header: list[str] = []
    for number, line in enumerate(lines, 1):
        inside = bool(zones) and not header
        if inside and not re.match(
            r"(?i)\s*(ZONE|TITLE|VARIABLES|TEXT|GEOMETRY|\w*AUXDATA)\b", line
        ):
            zones[-1].lines.append(line)
        elif _DATA.match(line):
            if zones and not re.search(r"(?i)\bZONE\b", _QUOTED.sub(" ", " ".join(header))):
                continue  # the points of a drawing
            zones.append(_Zone(number, "\n".join(header), [line]))
            header = []
        elif not line.lstrip().startswith("#"):
            header.append(line)
    return zones


def _frame(zone: _Zone, raw: Raw, earlier: list[Frame]) -> Frame:
    names = raw.header or []
    if zone.setting("PASSIVEVARLIST|D"):
        cause = "this zone has passive or duplicated variables"
        raise raw.error(zone.first, cause, "Export every variable in full.")
    shared, nodes = _shared(zone, raw, earlier), zone.count("N|NODES")
    own = [i for i in range(len(names)) if i not in shared]
    sides = [zone.count(axis) or 1 for axis in "IJK"]
    points, width = nodes or prod(sides), len(re.findall(r"[^\s,;]+", zone.lines[0]))
    listed = re.findall(r"\[([^\]]*)\]\s*=\s*CELLCENTERED", zone.setting("VARLOCATION"))
    centred = _numbered(",".join(listed), raw)
    if centred or "BLOCK" in zone.setting("F|DATAPACKING"):
        cells = zone.count("E|ELEMENTS") or prod(max(1, side - 1) for side in sides)
        sizes = [cells if i in centred else points for i in own]
        blocks = np.split(_values(zone, raw, sum(sizes), not nodes), np.cumsum(sizes))
        table = {
            i: np.nan if i in centred else block for i, block in zip(own, blocks, strict=False)
        }
        frame = pd.DataFrame(table, [zone.first] * points)
        raw.notes += [f"warning: left out {raw.title(i)}, which lies at the cells" for i in centred]
    elif width < len(own) and points > 1:
        values = _values(zone, raw, points * len(own), whole=not nodes)
        frame = pd.DataFrame(values.reshape(points, -1), [zone.first] * points, own)
    else:
        lines = zone.lines
        if nodes:  # The elements follow.
            filled = [i for i, line in enumerate(lines) if line.strip()[:1] not in ("", "#")]
            lines = lines[: filled[:nodes][-1] + 1]
        frame = _rows(lines, zone.first, [names[i] for i in own], raw).set_axis(own, axis=1)
        if 1 < points != len(frame):
            raw.notes.append(f"warning: a zone should have {points:,} rows, and has {len(frame):,}")
    for column, values in shared.items():
        if len(values) != len(frame):
            cause = "this zone shares a variable with a zone of another size"
            raise raw.error(zone.first, cause, "Export it without sharing.")
        frame[column] = values
    return frame[[*range(len(names))]]


def _rows(lines: list[str], first: int, names: list[str], raw: Raw) -> Frame:
    try:
        frame = read_rows("\n".join(lines).encode(), raw.file, (), header=names).frame
    except InputError:  # Again at its place in the file, so that the message has the right line.
        read_rows(
            "\n".join([""] * (first - 1) + lines).encode(), raw.file, (), None, names, first - 1
        )
        raise
    return frame.iloc[:, : len(names)].set_axis(frame.index + first - 1)


def _values(zone: _Zone, raw: Raw, count: int, whole: bool) -> np.ndarray:
    """Numbers that run on from line to line."""
    text = " ".join(line for line in zone.lines if not line.lstrip().startswith("#"))
    words: list[str] = []
    for word in text.replace(",", " ").split():
        repeated = re.fullmatch(r"([0-9]{1,9})\*(.+)", word) if "*" in word else None
        if len(words) <= count:
            words += [repeated[2]] * min(int(repeated[1]), _MOST_REPEATS) if repeated else [word]
    if len(words) < count or (whole and len(words) > count):
        has = "more" if words[count:] else "fewer"
        cause = f"this zone should have {count:,} values, and has {has}"
        raise raw.error(zone.first, cause, "Check its header, or copy the file again.")
    return np.array(words[:count], object)


def _shared(zone: _Zone, raw: Raw, earlier: list[Frame]) -> dict[int, np.ndarray]:
    """As in VARSHARELIST = ([1-2]=1): the variables that come from an earlier zone."""
    found: dict[int, np.ndarray] = {}
    for listed, source in re.findall(
        r"\[([^\]]*)\]\s*(?:=\s*([0-9]{1,9}))?", zone.setting("VARSHARELIST")
    ):
        if not 0 < (number := int(source or len(earlier))) <= len(earlier):
            cause = "this zone shares variables with one that does not come before it"
            raise raw.error(zone.first, cause, "Export it without sharing.")
        found |= {i: earlier[number - 1][i].to_numpy() for i in _numbered(listed, raw)}
    return found


def _numbered(listed: str, raw: Raw) -> list[int]:
    """The columns in a list such as 1,3-5."""
    spans = re.findall(r"([0-9]{1,9})(?:\s*-\s*([0-9]{1,9}))?", listed)
    return [i for i in range(raw.width) if any(int(a) <= i + 1 <= int(b or a) for a, b in spans)]
