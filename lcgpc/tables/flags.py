"""The rows that an instrument's software has marked as bad."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from lcgpc.tables.cells import Cells
from lcgpc.tables.names import folded, split_unit
from lcgpc.tables.raw import Mask, Raw
from lcgpc.tables.spellings import bare, title
from lcgpc_runtime.arrays import Array

_BAD, _MASKED = "flagged as bad", "masked"
# Of DICe's status flags, all others tell of a failure or a skipped frame.
_DICE_GOOD = (0, 1, 2, 3, 4, 6, 18, 26, 31)
_CODAR_HARMLESS = (0, 2, 4, 6)  # The bits for a point near the coast, and for a point measurement.


def _failed_match(sigma: Array) -> Mask:
    """Of DICe and Vic. A stress or a sign may be called so too, but then -1 is not the only
    negative value, or all are whole."""
    others = sigma[(sigma != -1) & ~np.isnan(sigma)]
    return np.asarray((sigma == -1) & ((others >= 0).all() and (others % 1 != 0).any()))


_Rule = tuple[str, Callable[[Array], Mask]]
_SET: _Rule = (_BAD, lambda flag: flag != 0)
_NOT_POSITIVE: _Rule = (_BAD, lambda flag: flag <= 0)
_PIVLAB: list[_Rule] = [(_MASKED, lambda kind: kind == 0), (_BAD, lambda kind: kind == 2)]
_RULES: dict[str, list[_Rule]] = {
    "chc": [_NOT_POSITIVE],  # TSI
    "isvalid": [_NOT_POSITIVE],  # DaVis
    "vectortype": _PIVLAB,
    "typevector": _PIVLAB,
    "typevectororiginal": _PIVLAB,
    "typevectorfiltered": _PIVLAB,
    "sigma": [(_BAD, _failed_match)],
    "vtkvalidpointmask": [(_MASKED, lambda valid: valid == 0)],
    "vtkghosttype": [(_MASKED, _SET[1])],
    "vflg": [(_BAD, lambda flag: ~np.isin(flag, _CODAR_HARMLESS))],
}


def rules(raw: Raw, used: Collection[int]) -> dict[int, list[_Rule]]:
    """By the column that they read."""
    header = [bare(name) for name in raw.header or ()]
    known = dict(_RULES)
    # Elsewhere `mask` can as well mark the good rows, so only OpenPIV's own layouts count.
    layouts = ([*"xyuv", "mask"], [*"xyuv", "sig2noise", "mask"])
    if {"flags", "mask"} <= {name for i, name in enumerate(header) if i not in used} or (
        raw.may_be_openpiv and header in layouts
    ):
        known |= {"flags": [_SET], "mask": [(_MASKED, _SET[1])]}
    if not any(name.startswith("Vector type") for name in map(title, raw.header or ())):
        del known["vectortype"]
    if "coordinatex" in header:
        known["statusflag"] = [(_BAD, lambda status: ~np.isin(status, _DICE_GOOD))]
    if "vflg" in header:
        known["prim"] = [(_BAD, lambda primary: np.isin(primary, (4, 9)))]  # QARTOD: fail, missing
    found = {i: known[name] for i, name in enumerate(header) if name in known and i not in used}
    return dict(sorted(found.items(), key=lambda own: header[own[0]] == "mask"))


def flagged(raw: Raw, cells: Cells, used: Collection[int]) -> Iterator[tuple[str, list[int], Mask]]:
    """Each reason, with the columns that tell of it and its rows."""
    for column, own in rules(raw, used).items():
        if column in raw.frame and (flags := cells.flags(column)) is not None:
            for reason, is_bad in own:
                yield reason, [column], is_bad(flags) & ~np.isnan(flags)
    if raw.zeros_are_masked:
        header = [folded(split_unit(name)[0]) for name in raw.header or ()]
        components = [cells.numbers(i) for i, name in enumerate(header) if name in "uvw"]
        yield _MASKED, [], ~np.any(components, axis=0)
