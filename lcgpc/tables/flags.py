"""The vectors that PIV software has marked as bad."""

from collections.abc import Collection, Iterator

import numpy as np

from lcgpc.tables.cells import Cells
from lcgpc.tables.names import folded, split_unit
from lcgpc.tables.raw import Mask, Raw


def flagged(raw: Raw, cells: Cells, used: Collection[int]) -> Iterator[tuple[str, list[int], Mask]]:
    """Each reason, with the columns that tell of it and its rows."""
    header = [folded(split_unit(name)[0]) for name in raw.header or ()]
    spare = {name: i for i, name in enumerate(header) if i not in used}
    for name in ("chc", "isvalid"):  # TSI and DaVis
        if name in spare:
            yield "flagged as bad", [spare[name]], cells.numbers(spare[name]) <= 0
    # Elsewhere `mask` can as well mark the good rows, so only OpenPIV's own layouts count.
    if {"flags", "mask"} <= set(spare) or header in (
        [*"xyuv", "mask"],
        [*"xyuv", "sig2noise", "mask"],
    ):
        for name, reason in (("flags", "flagged as bad"), ("mask", "masked")):
            if name in spare:
                yield reason, [spare[name]], np.nan_to_num(cells.numbers(spare[name])) != 0
    if raw.zeros_are_masked:
        components = [cells.numbers(i) for i, name in enumerate(header) if name in "uvw"]
        yield "masked", [], ~np.any(components, axis=0)
