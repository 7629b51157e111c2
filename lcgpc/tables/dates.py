"""Dates in a column, or spread over several. One that could be read in two ways is an error."""

import re
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lcgpc.tables.raw import Frame, Raw, Series, shown, written
from lcgpc.tables.spellings import bare, title
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError

Timestamp: TypeAlias = Any
ZONE = r"(?:Z| ?[+-]\d\d(?::?\d\d)?)"
DATE = rf"\d{{4}}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?{ZONE}?)?"
"""ISO."""

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    own: f"{number:02}"
    for number, name in enumerate(_NAMES.split(), 1)
    for own in (name, name[:3], name[:4], str(number), f"{number:02}")
}
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s?(?P<half>[AaPp][Mm])?"
    r"\s?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?"
)
_WORD, _WEEKDAY = r"(?P<month>[A-Za-z]{3,9})\.?", r"(?:[MTWFS][a-z]{2,8},? )?"
_DAYS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[A-Za-z]{3})[-/.](?P<day>\d\d?)",
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<next>\d\d?)[-/.](?P<year>\d{4}|\d\d)",
    rf"{_WEEKDAY}(?P<day>\d\d?)[-/. ]{{0,2}}{_WORD}[-/, ]{{0,2}}(?P<year>\d{{4}}|\d\d)",
    rf"{_WEEKDAY}{_WORD}[- ](?P<day>\d\d?)[-, ]{{1,2}}(?P<year>\d{{4}})",
)
_FORMS = [
    *(rf"{day}(?:[T ,_]{{1,3}}{_CLOCK})?" for day in _DAYS),
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)T(?P<hour>\d\d)(?P<minute>\d\d)"
    r"(?P<second>\d\d(?:[.,]\d+)?)?(?P<zone>Z|[+-]\d{4})?",
]
ANY_FORM = re.sub(r"\?P<\w+>", "?:", "|".join([*_FORMS, _CLOCK]))
"""A date, or a time of day."""
_PARTS = {  # with the most that each may be
    "year": ("(?i:year|yr|yy|yyyy)", 9999),
    "month": ("(?i:month|mon?)|MM", 12),
    "day": ("(?i:day|dy|dd)", 31),
    "hour": ("(?i:hour|hr|hh)", 24),
    "minute": ("(?i:minute|min|mn)|mm", 60),
    "second": ("(?i:second|sec|ss)", 61),
}
_TIME_OF_DAY = "(local)?(time|hour|hh:mm(:ss)?|hora|heure|(uhr)?zeit)(utc|gmt|local|ofday)?"
_SERIALS = (18_264, 73_051)  # the years 1950 to 2099, as spreadsheets count their days
_AS_ISO = "Write ISO dates, such as 2024-03-01T14:30:00."


def read(raw: Raw, column: int, used: Collection[int]) -> tuple[Series, set[int]] | None:
    """The dates, and the columns that they come from. None unless the column begins with a date,
    or with a time of day that has its date in a column that is not `used`."""
    spare = [i for i in raw.frame.columns if i not in used]
    if _is_clock(raw, column):
        days = [i for i in spare if _is_day(raw, i)]
        days = [i for i in days if i == column - 1] or days
        return _joined(raw, days[0], column) if len(days) == 1 else None
    if not _is_day(raw, column):
        return None
    dates = _parsed(raw, column, raw.frame[column])
    clocks = [i for i in spare if _is_clock(raw, i) and _may_be_the_time(raw, i, column)]
    clocks = [i for i in clocks if i == column + 1] or clocks
    if len(clocks) == 1 and (dates.dropna() == dates.dropna().dt.normalize()).all():
        return _joined(raw, column, clocks[0], dates)
    return dates, {column}


def follows_a_date(raw: Raw, column: int) -> bool:
    """Whether it holds times of day, and the column before it dates."""
    return column > 0 and _is_clock(raw, column) and _is_day(raw, column - 1)


def derive_from_parts(raw: Raw) -> None:
    """Add a time to a table that has it in several columns: the year, the month and the day, or a
    date; then perhaps the hour, the minute and the second."""
    header, parts = [title(name) for name in raw.header or ()], dict[str, int]()
    if any(bare(name) in ("time", "datetime", "timestamp") for name in header):
        return
    days = [i for i, name in enumerate(header) if bare(name) == "date" and _is_day(raw, i)][:1]
    for part, (spelled, most) in [*_PARTS.items()][3 * len(days) :]:
        found = [i for i, name in enumerate(header) if re.fullmatch(spelled, name)]
        # Beside max, min is no minute.
        if not found or (bare(header[found[0]]) == "min" and "max" in map(bare, header)):
            break
        cells = raw.frame[found[0]]
        if cells.dtype.kind not in "iuf" or not cells.dropna().between(0, most).all():
            return
        parts[part] = found[0]
    if ("hour" if days else "day") not in parts:
        return
    table = pd.DataFrame({part: raw.frame[i].astype(float) for part, i in parts.items()})
    if days:
        day = _parsed(raw, days[0], raw.frame[days[0]]).dt
        table = table.assign(year=day.year, month=day.month, day=day.day)
    table["year"] += np.select([table["year"] < 69, table["year"] < 100], [2000, 1900])
    columns = [*days, *parts.values()]
    raw.derive(
        f"time from {' '.join(header[i] for i in columns)}", pd.to_datetime(table, errors="coerce")
    )
    raw.aliases |= dict.fromkeys(["t", "time"], raw.width - 1)
    raw.merged |= {*columns}


def clock_seconds(raw: Raw, column: int) -> Array | None:
    """Seconds since midnight, if the column holds times such as 14:30:00."""
    if not _is_clock(raw, column):
        return None
    text = written(raw.frame[column])
    parts = text.str.extract(f"^{_CLOCK}$")
    if (wrong := parts["second"].isna()).any():
        cause = f"{shown(text[wrong].iloc[0])} in {raw.title(column)} is not a time as 14:30:00 is"
        raise raw.error(wrong.idxmax(), cause, "Write hours, minutes and seconds, or a number.")
    second = parts["second"].str.replace(",", ".").astype(float)
    found = 3600 * _hours(parts) + 60 * parts["minute"].astype(int) + second
    if (back := found.diff() < -12 * 3600).any():
        raise raw.error(back.idxmax(), "the time of day passes midnight", "Add a column of dates.")
    raw.notes.append(f"read {raw.title(column)} as seconds since midnight")
    return np.asarray(found.reindex(raw.frame.index), float)


def doubt_serials(raw: Raw, column: int, name: str, values: Array) -> None:
    """A spreadsheet's dates turn into counts of days when their cells lose their format."""
    if not (raw.header and bare(raw.header[column]) in ("date", "datetime", "timestamp")):
        return
    known = values[~np.isnan(values)]
    if len(known) and _SERIALS[0] <= known.min() and known.max() < _SERIALS[1]:
        raw.notes.append(
            f"warning: {raw.title(column)} holds numbers such as {known[0]:.10g}, which stay as "
            f"they are. If they are a spreadsheet's dates, {name} is in days; format the cells as "
            "dates to get seconds"
        )


def seconds(dates: Series, epoch: Timestamp) -> Array:
    return np.asarray((dates - epoch) / pd.Timedelta(seconds=1), float)


def _first(raw: Raw, column: int) -> str:
    cells = raw.frame[column]
    if cells.dtype.kind in "iu" and "date" in map(bare, (raw.header or [])[column:][:1]):
        cells = _spelled_out(cells[:1])
    if cells.dtype.kind in "Mmiufbc":
        return ""
    return str(next(iter(written(cells.dropna()[:100])), ""))


def _spelled_out(cells: Series) -> Series:
    """20240301 as 2024-03-01."""
    return cells.astype(str).str.replace(r"^([12]\d{3})([01]\d)([0-3]\d)$", r"\1-\2-\3", regex=True)


def _is_clock(raw: Raw, column: int) -> bool:
    return bool(re.fullmatch(_CLOCK, _first(raw, column)))


def _is_day(raw: Raw, column: int) -> bool:
    first = _first(raw, column)
    return raw.frame[column].dtype.kind == "M" or any(re.fullmatch(f, first) for f in _FORMS)


def _may_be_the_time(raw: Raw, column: int, day: int) -> bool:
    """A column such as `sunrise` or `duration` is not."""
    if not (name := bare(raw.header[column]) if raw.header else ""):
        return column == day + 1
    return bool(re.fullmatch(_TIME_OF_DAY, name) or name == "utc")


def _joined(raw: Raw, day: int, clock: int, dates: Series = None) -> tuple[Series, set[int]]:
    dates = _parsed(raw, day, raw.frame[day]) if dates is None else dates
    text = (dates.dt.strftime("%Y-%m-%d ") + written(raw.frame[clock])).dropna()
    raw.notes.append(f"joined the dates in {raw.title(day)} and the times in {raw.title(clock)}")
    return _parsed(raw, clock, text).reindex(raw.frame.index), {day, clock}


def _parsed(raw: Raw, column: int, cells: Series) -> Series:
    if cells.dtype.kind == "M":
        return cells
    cells = _spelled_out(cells) if cells.dtype.kind in "iu" else cells
    if not len(text := written(cells)):
        return pd.Series(pd.NaT, cells.index)
    iso = text if text.str.fullmatch(DATE).all() else _as_iso(raw, column, text)
    zoned = iso.str.contains(rf":\d\d(?:[.,]\d+)?{ZONE}$")
    dates = pd.to_datetime(iso.str.replace(",", "."), format="ISO8601", utc=True, errors="coerce")
    if (wrong := dates.isna()).any():
        raise _not_a_date(raw, column, text[wrong])
    if (other := zoned != zoned.iloc[0]).any():
        cause = "some dates have a time zone and some have none"
        raise raw.error(other.idxmax(), cause, "Give every date a zone, or none.")
    return (dates if zoned.iloc[0] else dates.dt.tz_localize(None)).reindex(cells.index)


def _as_iso(raw: Raw, column: int, text: Series) -> Series:
    """All must be in the form of the first."""
    form = next((own for own in _FORMS if re.fullmatch(own, text.iloc[0])), _FORMS[0])
    parts = text.str.extract(f"^{form}$")
    if (wrong := parts["year"].isna()).any():
        raise _not_a_date(raw, column, text[wrong])
    if "first" in parts:
        order = ["first", "next"] if _day_first(raw, column, text, parts) else ["next", "first"]
        parts["day"], parts["month"] = (parts[name] for name in order)
    if (short := parts["year"].str.len() == 2).any():
        century = np.where(parts["year"].astype(int) < 69, "20", "19")
        parts["year"] = parts["year"].where(~short, century.astype(object) + parts["year"])
        raw.notes.append(f"read {shown(text[short].iloc[0])} as in {parts['year'][short].iloc[0]}")
    month = parts["month"].str.lower().map(_MONTHS).fillna("?").astype(str)
    day = parts["year"] + "-" + month + "-" + parts["day"].str.zfill(2)
    hour = _hours(parts).astype(str).str.zfill(2)
    clock = hour + ":" + parts["minute"].fillna("00") + ":" + parts["second"].fillna("00")
    return day + "T" + clock + parts["zone"].fillna("").replace(["UTC", "GMT"], "Z")


def _hours(parts: Frame) -> Series:
    hours = parts["hour"].fillna("0").astype(int)
    if "half" not in parts:
        return hours
    half = parts["half"].fillna("").str.lower()
    return hours.where((half == "") | (hours > 12), hours % 12 + 12 * (half == "pm"))


def _day_first(raw: Raw, column: int, text: Series, parts: Frame) -> bool:
    """A number above 12 in any row decides. Points are used only with the day first."""
    first, following = (parts[name].astype(int) for name in ("first", "next"))
    where = f"{shown(text.iloc[0])} in {raw.title(column)}"
    if (parts["year"].str.len() == 2).any():
        raise raw.error(text.index[0], f"{where} does not show which number is the year", _AS_ISO)
    if (following > 12).any() and not (first > 12).any():
        raw.notes.append(f"read {raw.title(column)} with the month first")
        return False
    if not ((first > 12).any() or (first == following).all() or (parts["mark"] == ".").all()):
        cause = f"{where} may begin with the day or with the month, and no row tells which"
        raise raw.error(text.index[0], cause, _AS_ISO)
    raw.notes.append(f"read {raw.title(column)} with the day first")
    return True


def _not_a_date(raw: Raw, column: int, text: Series) -> InputError:
    cause = f"{shown(text.iloc[0])} in {raw.title(column)} is not an ISO date"
    return raw.error(text.index[0], f"{cause}, nor a date like the others", _AS_ISO)
