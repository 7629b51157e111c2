"""Numbers and words that stand in for a missing value."""

from collections import Counter
from contextlib import suppress

import numpy as np

from lcgpc.tables.cells import Cells
from lcgpc.tables.raw import Mask, Raw
from lcgpc.tables.request import ReadOptions
from lcgpc_runtime.arrays import Array, runs

WORDS = ("MM",)
_NINES = [7999, 8888, 9999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 99999.99, 999999, 9999999]
_NEGATIVE = [999, 999.25, 999.9, 999.99, 9.99e8, 32767, 32768, 2**31 - 1, 2**31]
_USUAL = np.array([*_NINES, *(-own for own in _NINES + _NEGATIVE)])
_RARER = np.array([-99, -99.9, -99.99, 999, 999.9, 999.99, 88888])  # Real data hold these too.
# Those of NetCDF, GRIB, GrADS, HYCOM, Surfer and climate models, and the largest floats.
_HUGE = np.array(
    [
        9.97e36,
        9.999e20,
        9.99e33,
        2.0**100,
        1.70141e38,
        1e20,
        *10.0 ** np.arange(30, 39),
        3.40282e38,
        1.7976e308,
    ]
)
_FAR = 1e6  # times the size of the other values


class Fills:
    """Reads the columns of observations, with NaN for each fill value, and counts those."""

    def __init__(self, raw: Raw, cells: Cells, options: ReadOptions) -> None:
        self._raw, self._cells, self._guesses = raw, cells, options.guesses
        self._words = [*(own for own in options.missing if own != "none"), *WORDS * self._guesses]
        self._numbers: list[float] = []
        for text in options.missing:
            with suppress(ValueError):
                self._numbers.append(float(text))
        self._counts, self._guessed = Counter[str](), False
        self.rows: Mask = np.zeros(len(raw.frame), bool)
        """Those that had one."""

    def numbers(self, column: int, output: bool) -> Array:
        values, cells = self._cells.numbers(column, self._words), self._raw.frame[column]
        if cells.dtype.kind not in "iuf":
            text = cells.astype(str).str.strip()
            for word in self._words:
                self._count(word, np.asarray(text == word))
        for fill in (*self._numbers, *self._raw.fills.get(column, ())):
            values = self._without(values, fill, _equal(values, fill))
        for fill in self._guess(values, column, output) if self._guesses else ():
            values, self._guessed = self._without(values, fill, values == fill), True
        return values

    def finish(self) -> None:
        if counts := +self._counts:
            listed = ", ".join(f"{fill} ({count:,} times)" for fill, count in counts.items())
            how = "; --missing none keeps fill values that are only guessed" * self._guessed
            self._raw.notes.append(f"read as missing: {listed.replace('(1 times', '(once')}{how}")

    def _without(self, values: Array, fill: float, where: Mask) -> Array:
        self._count(f"{fill:.7g}", where)
        return np.where(where, np.nan, values)

    def _count(self, fill: str, where: Mask) -> None:
        self._counts[fill] += int(np.count_nonzero(where))
        self.rows |= where

    def _guess(self, values: Array, column: int, output: bool) -> list[float]:
        """The usual fill values that lie far outside the rest of the column."""
        ends = [reduce(values, initial=np.nan) for reduce in (np.fmin.reduce, np.fmax.reduce)]
        if not (_known(np.array(ends), output).any() or np.abs(ends).max() > _FAR):
            return []
        distinct = np.unique(values[~np.isnan(values)])
        known = _known(distinct, output)
        rest, found = distinct[~known], []
        largest = rest[np.argsort(np.abs(rest))[-3:]].tolist()
        if len(largest) > 2 and abs(largest[2]) > _FAR * abs(largest[1]):
            self._doubt(column, largest[2], "far beyond its other values")
        for fill in distinct[known].tolist():
            count = np.count_nonzero(values == fill)
            if not output and count == 1 and 0 < fill < 1e19:
                continue  # The last of steps that grow may be 9999.
            if _is_far(fill, rest) if len(rest) else output and not _among(fill, _RARER):
                found.append(fill)
            elif count > 2 and len(rest) > 2 and not rest[0] < fill < rest[-1]:
                self._doubt(column, fill, f"in {count:,} rows")
        return found

    def _doubt(self, column: int, fill: float, where: str) -> None:
        text = repr(fill).removesuffix(".0")
        self._raw.notes.append(
            f"warning: {self._raw.title(column)} has {text} {where}; if that marks a missing "
            f"value, add --missing {text}"
        )


def _equal(values: Array, fill: float) -> Mask:
    """Also if the file holds it in single precision."""
    with np.errstate(over="ignore"):
        return np.asarray((values == fill) | (values == float(np.float32(fill))))


def _among(values: Array | float, fills: Array, tolerance: float = 1e-7) -> Mask:
    with np.errstate(over="ignore"):
        return np.asarray(
            np.isclose(np.asarray(values)[..., None], fills, tolerance, 0).any(axis=-1)
        )


def _known(values: Array, output: bool) -> Mask:
    found = np.zeros(len(values), bool)
    for run in runs(len(values), 2**14):
        own = values[run]
        found[run] = _among(own, _USUAL) | _among(np.abs(own), _HUGE, 1e-3)
        found[run] |= _among(own, _RARER) & output
    return found


def _is_far(fill: float, rest: Array) -> bool:
    """`rest` is sorted. A pressure of 99999 Pa below others near 101325 is not far."""
    low, high = float(rest[0]), float(rest[-1])
    size, gap = max(abs(low), abs(high)), max(low - fill, fill - high)
    if abs(fill) > 1e19:
        return abs(fill) > _FAR * size
    if _among(fill, _RARER):
        return len(rest) > 2 and gap > 5 * (high - low) and abs(fill) > 5 * size
    return gap > high - low and (abs(fill) > 1.5 * size or fill * low < 0)
