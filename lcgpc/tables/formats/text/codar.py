"""The radials and totals of CODAR's high-frequency radars."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from lcgpc.tables.cells import Cells
from lcgpc.tables.formats.text.rows import read_rows
from lcgpc.tables.raw import Raw
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError

_UNITS = {"cm/s": "VELU VELV VELO", "km": "XDST YDST RNGE", "deg": "LOND LATD BEAR HEAD"}
_ALIASES = {"x": "XDST", "y": "YDST", "lon": "LOND", "lat": "LATD"}
_RADIUS, _ECCENTRICITY_SQUARED = 6378.137, 0.00669437999  # WGS 84, in km


def recognises(lines: list[str]) -> bool:
    return any(line.startswith("%CTF:") for line in lines[:3]) or any(
        line.startswith("%TableColumnTypes:") for line in lines
    )


def read(content: bytes, file: str) -> Raw:
    """The first table. Those after it are about the radar itself."""
    text = content.decode()
    start = re.search(r"^%TableStart:.*", text, re.M)
    keys = dict(re.findall(r"^%(\w+):(.*)", text[: start.start() if start else 0], re.M))
    if not (start and (names := keys.get("TableColumnTypes", "").split())):
        raise InputError(f"{file} is a CODAR file without a table.\nGive a .ruv or a .tuv file.")
    units = {name: f" [{unit}]" for unit, own in _UNITS.items() for name in own.split()}
    header = [name + units.get(name, "") for name in names]
    first = re.split(r"(?m)^%TableEnd", text, maxsplit=1)[0].encode()
    raw = read_rows(first, file, (), header=header, above=text.count("\n", 0, start.start()) + 1)
    if (rows := keys.get("TableRows", "").strip()).isdigit() and rows != str(len(raw.frame)):
        raw.notes.append(f"warning: its header says {rows} rows, and it has {len(raw.frame)}")
    # In a radial, VELU and VELV are the components of the beam's speed, and not of the current.
    radial = "rdl" in (keys.get("FileType", "") + keys.get("TableType", "")).lower()
    aliases = _ALIASES | ({"speed": "VELO"} if radial else {"u": "VELU", "v": "VELV"})
    raw.aliases = {alias: names.index(name) for alias, name in aliases.items() if name in names}
    _derive(raw, names, keys, radial)
    return raw


def _derive(raw: Raw, names: list[str], keys: dict[str, str], radial: bool) -> None:
    def column(name: str) -> Array:
        return Cells(raw).numbers(names.index(name))

    if radial and "HEAD" in names:
        raw.derive("ex", np.sin(np.radians(column("HEAD"))))
        raw.derive("ey", np.cos(np.radians(column("HEAD"))))
    origin = re.fullmatch(r"\s*(-?\d+\.?\d*)\s+(-?\d+\.?\d*)\s*", keys.get("Origin", ""))
    if origin and "XDST" not in names and {"LOND", "LATD"} <= set(names):
        east, north = _distances(column("LATD"), column("LOND"), *map(float, origin.groups()))
        raw.derive("east of the origin [km]", east)
        raw.derive("north of the origin [km]", north)
        raw.aliases |= {"x": raw.width - 2, "y": raw.width - 1}
    if site := keys.get("Site", "").split():
        raw.derive("site", site[0])
    with suppress(ValueError, TypeError, OverflowError):
        raw.derive("time", pd.Timestamp(*map(int, keys.get("TimeStamp", "").split())))


def _distances(lat: Array, lon: Array, lat0: float, lon0: float) -> tuple[Array, Array]:
    """The range from the origin times the sine and cosine of the bearing there, as XDST and YDST
    are. The formulas for the middle latitude are good to metres at a radar's range."""
    middle, along = np.radians((lat + lat0) / 2), np.radians((lon - lon0 + 180) % 360 - 180)
    flat = 1 - _ECCENTRICITY_SQUARED * np.sin(middle) ** 2
    east = _RADIUS / np.sqrt(flat) * np.cos(middle) * along
    north = _RADIUS * (1 - _ECCENTRICITY_SQUARED) / flat**1.5 * np.radians(lat - lat0)
    turned = (east + 1j * north) * np.exp(0.5j * along * np.sin(middle))
    return turned.real, turned.imag
