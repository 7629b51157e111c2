"""From raw generators to the few, small, well-ordered ones that a textbook would print."""

from itertools import permutations, product

from lcgpc.algebra.groebner import RowModule
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Vector, order


def tidy_columns(B: OperatorMatrix) -> OperatorMatrix:
    """Another B with the same column module, and no redundant column."""
    given = _prune(B.transpose())
    # A Groebner basis has generators of the lowest order, but mixes latents that have a meaning
    # of their own (a pressure and a stream function), so it has to be strictly better to win.
    lowest = _prune(given.with_rows(RowModule(given).basis()))
    best = min(given, lowest, key=lambda M: (M.height, order(*M.entries())))
    return _as_curl(_arrange(_shorten(best))).transpose()


def tidy_rows(M: OperatorMatrix) -> OperatorMatrix:
    """Another M with the same row module, and no redundant row."""
    return _arrange(_prune(M))


def _prune(M: OperatorMatrix) -> OperatorMatrix:
    """Drop each row that the others generate, and prefer to keep the small ones."""

    def generated(row: Vector, others: list[Vector]) -> bool:
        return RowModule(M.with_rows(others)).contains([row])

    kept: list[Vector] = []
    for row in sorted(M.rows, key=_size):
        if not generated(row, kept):
            kept.append(row)
    for row in reversed(kept[:-1]):
        others = [other for other in kept if other is not row]
        if generated(row, others):
            kept = others
    return M.with_rows(kept)


def _shorten(M: OperatorMatrix) -> OperatorMatrix:
    """Subtract numerical multiples of rows from others for as long as that removes terms."""
    rows, improved = list(M.rows), True
    while improved:
        improved = False
        for i, j in permutations(range(len(rows)), 2):
            pairs = list(zip(rows[i], rows[j], strict=True))
            for ratio in (c / b[p] for a, b in pairs for p, c in a.items() if p in b):
                if all(part.is_ground for part in M.ring.split(ratio)):
                    shorter = tuple(a - b.mul_ground(ratio) for a, b in pairs)
                    if _size(shorter) < _size(rows[i]):
                        rows[i], improved = shorter, True
    return M.with_rows(rows)


def _size(row: Vector) -> tuple[int, int]:
    return order(*row), sum(map(len, row))


def _arrange(M: OperatorMatrix) -> OperatorMatrix:
    """Scale to small integers, and put first the rows that involve the first positions."""
    rows = map(M.ring.primitive, M.rows)
    return M.with_rows(sorted(rows, key=lambda row: [not entry for entry in row]))


def _as_curl(M: OperatorMatrix) -> OperatorMatrix:
    """Reverse and sign three rows in which that reveals a skew-symmetric block.

    The three latents are then the components of a vector potential, in their order.
    """
    rows = list(M.rows)
    for i, j, sign2, sign3 in product(range(M.height - 2), range(M.width - 2), (1, -1), (1, -1)):
        third, second, first = rows[i : i + 3]
        curl = [first, tuple(sign2 * a for a in second), tuple(sign3 * a for a in third)]
        block = [row[j : j + 3] for row in curl]
        skew = all(block[a][b] == -block[b][a] for a in range(3) for b in range(3))
        if skew and all(map(any, block)):
            return M.with_rows([*rows[:i], *curl, *rows[i + 3 :]])
    return M
