"""Turns amounts by which coordinates move into powers of as few shifts as possible."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import count
from typing import TypeAlias

from lcgpc.algebra.coefficients import Coefficient, lattice
from lcgpc.algebra.ring import Operator, Ring, Shift

Move: TypeAlias = tuple[int, Coefficient]
"""An axis and an amount."""


def adjoin(
    ring: Ring, moves: Iterable[Move], taken: Collection[str] = ()
) -> tuple[Ring, dict[Move, Operator]]:
    """`ring` with invertible shifts, and each move as an operator. No shift gets a `taken` name."""
    used = {*taken, *ring.symbols, *ring.generators}
    names = (name for n in count(1) if (name := f"S{n if n > 1 else ''}") not in used)
    shifts, distinct = list(ring.shifts), dict.fromkeys(moves)
    powers: dict[Move, list[int]] = {}
    for axis in range(len(ring.coordinates)):
        along = [move for move in distinct if move[0] == axis]
        steps, multiples = lattice([amount for _, amount in along])
        powers |= {m: [0] * len(shifts) + row for m, row in zip(along, multiples, strict=True)}
        shifts += [Shift(next(names), axis, step, invertible=True) for step in steps]
    ring = replace(ring, shifts=tuple(shifts))
    return ring, {m: ring.shift(row + [0] * (len(shifts) - len(row))) for m, row in powers.items()}
