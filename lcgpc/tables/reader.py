"""The one reader of tables, for every command."""

import gzip
import zlib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcgpc.tables import columns
from lcgpc.tables.binary import read_binary
from lcgpc.tables.cells import Cells, seconds
from lcgpc.tables.encoding import as_utf8
from lcgpc.tables.flags import flagged
from lcgpc.tables.names import differ_by_prefix, folded, split_unit
from lcgpc.tables.raw import Mask, Raw, Series, shown
from lcgpc.tables.text import read_large, read_text
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError


@dataclass(frozen=True)
class Conventions:
    """What the training table had, by name, and later tables must agree with."""

    epochs: dict[str, str] = field(default_factory=dict)
    """The ISO date that is 0, for each column that held dates."""
    units: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    X: Array
    Y: Array
    conventions: Conventions
    left_out: dict[str, int]
    """Numbers of rows, by reason."""
    notes: list[str]
    """Every choice that a user might not expect."""
    further: dict[str, Any] = field(default_factory=dict)
    """The further columns that the file has: numbers, or labels as they stand."""


@dataclass(frozen=True)
class Further:
    """Columns beside the coordinates and the outputs, which a file may lack."""

    names: Sequence[str] = ()
    labels: Collection[str] = ()
    """Those that may hold text."""
    needed: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each of them, the outputs that cannot do without it."""


def read_table(
    path: Path,
    coordinates: Sequence[str],
    outputs: Sequence[str] = (),
    unknowns: int = 0,
    chosen: Mapping[str, str] | None = None,
    earlier: Conventions | None = None,
    further: Further | None = None,
) -> Table:
    """Without `outputs` it reads points, and leaves out no row."""
    chosen, further = chosen or {}, further or Further()
    names = [*coordinates, *further.names, *outputs]
    raw = _raw(path, [*names, *(c for c in chosen.values() if not c.isdigit())])
    found = columns.match(raw, coordinates, further.names, outputs, unknowns, chosen)
    cells, present = Cells(raw), [name for name in further.names if name in found]
    labels = {name: cells.labels(found[name]) for name in present if name in further.labels}
    places = [*coordinates, *(name for name in present if name not in labels)]
    dates = {name: own for name in places if (own := cells.dates(found[name])) is not None}
    table = np.empty((len(places) + len(outputs), len(raw.frame)))
    for row, name in zip(table, (*places, *outputs), strict=True):
        if name in dates:
            row[:] = np.where(dates[name].isna(), np.nan, 0)
        else:
            row[:] = cells.numbers(found[name]) if name in found else np.nan
    X, Y = table[: len(coordinates)], table[len(places) :]
    others = dict(zip(places, table, strict=False)) | labels
    lacking = _lacking(raw, further, others, dict(zip(outputs, ~np.isnan(Y), strict=True)))
    unplaced, used, left_out = np.isnan(X).any(axis=0), set(found.values()), Counter[str]()
    kept = np.ones(len(raw.frame), bool)
    if outputs:
        gaps: list[tuple[str, list[int], Mask]] = [
            ("without a position", [], np.asarray(unplaced)),
            ("without a value", [], np.asarray(np.isnan(Y).all(axis=0))),
            *((f"without {name}", [], rows) for name, rows in lacking.items()),
        ]
        for reason, own, rows in (*flagged(raw, cells, used), *gaps):
            left_out[reason] += int(np.count_nonzero(rows & kept))
            kept, used = kept & ~rows, used | set(own)
    elif unplaced.any():
        raise raw.error(
            raw.frame.index[unplaced.argmax()],
            "a coordinate is missing",
            "Fill it in, or remove the row.",
        )
    cells.finish()
    if not kept.any():
        reasons = "".join(f"; {count} are {reason}" for reason, count in (+left_out).items())
        raise InputError(f"{raw.file} has no row to use{reasons}.\nCheck the file and its columns.")
    epochs = {name: _epoch(raw, name, own[kept], earlier) for name, own in dates.items()}
    for name, own in dates.items():
        table[places.index(name)] = seconds(own, pd.Timestamp(epochs[name]))
    notes = [*raw.notes, *_notes(raw, found, used, outputs)]
    for name, epoch in (epochs | (earlier.epochs if earlier else {})).items():
        if name in found and (not earlier or name not in dates):
            notes.append(f"{name} is in seconds from {epoch}")
    X, Y = (part.T if kept.all() else part.T[kept] for part in (X, Y))
    conventions = Conventions(epochs, _units(raw, found, earlier))
    return Table(X, Y, conventions, dict(+left_out), notes, {n: others[n][kept] for n in present})


def _lacking(
    raw: Raw, further: Further, found: Mapping[str, Any], seen: Mapping[str, Mask]
) -> dict[str, Mask]:
    """The rows in which a value needs a further column that is empty there."""
    lacking = {}
    for name, outputs in further.needed.items():
        if needy := [own for own in outputs if own in seen and seen[own].any()]:
            if name not in found:
                raise InputError(
                    f"{raw.file} has no column for {name}, which {needy[0]} needs.\n"
                    f"Add one, or say which it is: --columns {name}=COLUMN"
                )
            lacking[name] = pd.isna(found[name]) & np.any([seen[own] for own in needy], axis=0)
    return lacking


def _raw(path: Path, names: Sequence[str]) -> Raw:
    if large := read_large(path, names):
        return large
    try:
        content = path.read_bytes()
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, ValueError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}.\nGive the path of a table.") from None
    file = str(path)
    binary = read_binary(content, file, names)
    return binary or read_text(as_utf8(content, file, names), file, names)


def _epoch(raw: Raw, name: str, dates: Series, earlier: Conventions | None) -> str:
    if earlier is None:
        return str(dates.min().isoformat())
    if name not in earlier.epochs:
        raise InputError(
            f"{raw.file} has dates for {name}, and the model has numbers.\nGive numbers."
        )
    if (pd.Timestamp(earlier.epochs[name]).tz is None) != (dates.dt.tz is None):
        raise InputError(
            f"{raw.file}: only one of this table and the model's has a time zone for {name}.\n"
            f"Write the dates as in {earlier.epochs[name]}."
        )
    return earlier.epochs[name]


def _stated_units(raw: Raw, found: Mapping[str, int]) -> dict[str, str]:
    return {name: split_unit(raw.header[i])[1] for name, i in found.items() if raw.header}


def _units(raw: Raw, found: Mapping[str, int], earlier: Conventions | None) -> dict[str, str]:
    units = _stated_units(raw, found)
    for name, unit in units.items():
        before = earlier.units.get(name, unit) if earlier else unit
        if unit and folded(unit) != folded(before):
            raise InputError(
                f"{raw.file} has {name} in {shown(unit)}, and the model in {shown(before)}.\n"
                "Convert the values. If the two are the same unit, spell it the same."
            )
    return {name: unit for name, unit in units.items() if unit}


def _notes(raw: Raw, found: Mapping[str, int], used: set[int], outputs: Sequence[str]) -> list[str]:
    header, notes = raw.header, []
    renamed = [f"{n} is {raw.title(i)}" for n, i in found.items() if not header or header[i] != n]
    if renamed:
        notes.append("no header, so read by position: " * (not header) + ", ".join(renamed))
    if absent := [name for name in outputs if name not in found]:
        notes.append(f"no column for {', '.join(absent)}, so not observed")
    units = _stated_units(raw, found)
    for a, b in combinations(units, 2):
        if (a in outputs) == (b in outputs) and differ_by_prefix(units[a], units[b]):
            notes.append(
                f"warning: {a} is in {shown(units[a])} and {b} in {shown(units[b])}; nothing is "
                "converted, so the equations must allow for that"
            )
    spare = [i for i in raw.frame.columns if i not in used and raw.frame[i].notna().any()]
    if spare and (outputs or not header):
        titles = ", ".join(map(raw.title, spare[:12]))
        notes.append(f"ignored {titles}{', ...' * (len(spare) > 12)}")
    return notes
