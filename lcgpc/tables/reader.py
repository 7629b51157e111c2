"""The one reader of tables, for every command."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcgpc.tables import columns, dates, spellings
from lcgpc.tables.cells import Cells
from lcgpc.tables.fills import Fills
from lcgpc.tables.flags import flagged
from lcgpc.tables.formats import registry
from lcgpc.tables.names import differ_by_prefix, folded
from lcgpc.tables.raw import Mask, Raw, Series, shown
from lcgpc.tables.request import ReadOptions, Request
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
    options: ReadOptions | None = None,
) -> Table:
    """Without `outputs` it reads points, and leaves out no row."""
    further, options = further or Further(), options or ReadOptions()
    request = Request(coordinates, further.names, outputs, unknowns, chosen or {}, options)
    raw = registry.read(path, request)
    found = raw.found or columns.match(raw, request)
    cells, used = Cells(raw), set(found.values())
    # A flag may serve as the noise or as a covariate too.
    marks = [*flagged(raw, cells, [found[n] for n in found if n not in further.names])]
    fills = Fills(raw, cells, options if outputs else ReadOptions(missing=["none"]))
    values: dict[str, Any] = {}
    moments: dict[str, Series] = {}
    for name, column in found.items():
        if name in further.labels:
            values[name] = cells.labels(column)
        elif name not in outputs and (own := dates.read(raw, column, used)):
            moments[name], used = own[0], used | own[1]
            values[name] = np.where(moments[name].isna(), np.nan, 0)
        elif name not in outputs and (clock := dates.clock_seconds(raw, column)) is not None:
            values[name] = clock
        else:
            values[name] = fills.numbers(column, name in outputs)
            dates.doubt_serials(raw, column, name, values[name])
    kept, left_out = _kept(raw, request, further, values, marks, fills.rows)
    cells.finish()
    fills.finish()
    if not kept.any():
        reasons = "".join(f"; {count} are {reason}" for reason, count in left_out.items())
        raise InputError(f"{raw.file} has no row to use{reasons}.\nCheck the file and its columns.")
    epochs = {}
    for name, own in moments.items():
        own = _in_zone(raw, name, own, earlier) if earlier else own
        epochs[name] = earlier.epochs[name] if earlier else str(own[kept].min().isoformat())
        values[name] = dates.seconds(own, pd.Timestamp(epochs[name]))
    used |= {column for _, own, _ in marks for column in own}
    notes = [*dict.fromkeys(raw.notes), *_notes(raw, found, used, outputs)]
    for name, epoch in (epochs | (earlier.epochs if earlier else {})).items():
        if name in found and (not earlier or name not in moments):
            notes.append(f"{name} is in seconds from {epoch}")
    if not kept.all():
        values = {name: own[kept] for name, own in values.items()}
    X, Y = (_side_by_side(values, names, int(kept.sum())) for names in (coordinates, outputs))
    conventions = Conventions(epochs, _units(raw, found, earlier))
    return Table(
        X, Y, conventions, left_out, notes, {n: values[n] for n in further.names if n in found}
    )


def _side_by_side(values: Mapping[str, Array], names: Sequence[str], rows: int) -> Array:
    table = np.empty((len(names), rows))
    for row, name in zip(table, names, strict=True):
        row[:] = values.get(name, np.nan)
    return table.T


def _kept(
    raw: Raw,
    request: Request,
    further: Further,
    values: Mapping[str, Any],
    marks: Sequence[tuple[str, list[int], Mask]],
    filled: Mask,
) -> tuple[Mask, dict[str, int]]:
    """The rows to use, and how many are left out for each reason."""
    seen = {name: ~np.isnan(values[name]) for name in request.outputs if name in values}
    lacking = _lacking(raw, further, values, seen)
    unplaced = np.any([np.isnan(values[name]) for name in request.coordinates], axis=0)
    kept, left_out = np.ones(len(raw.frame), bool), Counter[str]()
    if not request.outputs:
        if unplaced.any():
            row = raw.frame.index[unplaced.argmax()]
            raise raw.error(row, "a coordinate is missing", "Fill it in, or remove the row.")
        return kept, {}
    empty = ~np.any([*seen.values()], axis=0)
    for reason, rows in (
        *((reason, rows) for reason, _, rows in marks if not request.options.keep_flagged),
        ("marked by a fill value", filled & (unplaced | empty)),
        ("without a position", unplaced),
        ("without a value", empty),
        *((f"without {name}", rows) for name, rows in lacking.items()),
    ):
        left_out[reason] += int(np.count_nonzero(rows & kept))
        kept &= ~rows
    return kept, dict(+left_out)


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


def _in_zone(raw: Raw, name: str, moments: Series, earlier: Conventions) -> Series:
    """Checks that they can be compared with the earlier table's."""
    if name not in earlier.epochs:
        raise InputError(
            f"{raw.file} has dates for {name}, and the model has numbers.\nGive numbers."
        )
    zoned = pd.Timestamp(earlier.epochs[name]).tz is not None
    if zoned and raw.utc and moments.dt.tz is None:
        return moments.dt.tz_localize("UTC")
    if zoned == (moments.dt.tz is None):
        raise InputError(
            f"{raw.file}: only one of this table and the model's has a time zone for {name}.\n"
            f"Write the dates as in {earlier.epochs[name]}."
        )
    return moments


def _stated_units(raw: Raw, found: Mapping[str, int]) -> dict[str, str]:
    headers = {name: raw.header[i] for name, i in found.items() if raw.header}
    return {name: spellings.unit(header) for name, header in headers.items()}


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
    if header and "t" in found and spellings.title(header[found["t"]]) == "T":
        notes.append("warning: t is read from T; check that this is a time, and no temperature")
    if absent := [name for name in outputs if name not in found]:
        notes.append(f"no column for {', '.join(absent)}, so not observed")
    units = _stated_units(raw, found)
    for a, b in combinations(units, 2):
        if (a in outputs) == (b in outputs) and differ_by_prefix(units[a], units[b]):
            notes.append(
                f"warning: {a} is in {shown(units[a])} and {b} in {shown(units[b])}; nothing is "
                "converted, so the equations must allow for that"
            )
    spare = [i for i in range(raw.width) if i not in used | raw.derived | raw.merged]
    spare = [i for i in spare if i not in raw.frame or raw.frame[i].notna().any()]
    if spare and (outputs or not header):
        titles = ", ".join(map(raw.title, spare[:12]))
        notes.append(f"ignored {titles}{', ...' * (len(spare) > 12)}")
    return notes
