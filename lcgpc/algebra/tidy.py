"""From raw generators to the few, small, well-ordered ones that a textbook would print."""

from itertools import combinations, permutations, product

from lcgpc.algebra.coefficients import as_fraction
from lcgpc.algebra.groebner import RowModule
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Ring, Vector, order

_EFFORT = 5000


def tidy_columns(B: OperatorMatrix) -> OperatorMatrix:
    """Another B with the same column module, and no redundant column."""
    given = _prune(B.adjoint())
    # A Groebner basis has generators of the lowest order, but mixes latents that have a meaning
    # of their own (a pressure and a stream function), so it has to be strictly better to win.
    module = RowModule(B.adjoint())
    lowest = _prune(given.with_rows(module.basis()))
    best = min(given, lowest, key=lambda M: (M.height, order(*M.entries())))
    while best.height > module.rank() and (fewer := _merge(best)):
        best = fewer
    columns = _scale(_shorten(best)).adjoint().columns
    return _as_curl(_arrange(best.with_rows(_centred(B.ring, c) for c in columns))).transpose()


def tidy_rows(M: OperatorMatrix) -> OperatorMatrix:
    """Another M with the same row module, and no redundant row."""
    return _arrange(_prune(M))


def _merge(M: OperatorMatrix) -> OperatorMatrix | None:
    """Where operators and coefficients do not commute, a sum of two rows can do for both."""
    if not RowModule(M).commutes():
        for (a, b), sign in product(combinations(M.rows, 2), (1, -1)):
            merged = tuple(p + sign * q for p, q in zip(a, b, strict=True))
            fewer = M.with_rows([*(row for row in M.rows if row not in (a, b)), merged])
            if RowModule(fewer).shows(a, _EFFORT // 5):
                return fewer
    return None


def _prune(M: OperatorMatrix) -> OperatorMatrix:
    """Drop each row that the others are shown to generate, and prefer to keep the small ones."""
    kept: list[Vector] = []
    for row in sorted(map(M.ring.primitive, filter(any, M.rows)), key=_size):
        if not RowModule(M.with_rows(kept)).shows(row, effort=0):
            kept.append(row)
    for row in kept[::-1]:
        others = [other for other in kept if other is not row]
        if RowModule(M.with_rows(others)).shows(row, _EFFORT):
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
                if as_fraction(ratio) is not None:
                    shorter = tuple(a - b.mul_ground(ratio) for a, b in pairs)
                    if _size(shorter) < _size(rows[i]):
                        rows[i], improved = shorter, True
    return M.with_rows(rows)


def _size(row: Vector) -> tuple[int, int, int]:
    """The order, the number of terms, and the degree of the coefficients."""
    tops = [c.numer for entry in row for c in entry.values()]
    return order(*row), sum(map(len, row)), order(*tops)


def _scale(M: OperatorMatrix) -> OperatorMatrix:
    """To small integer polynomials, which have no poles. But with rational coefficients in one
    coordinate, make the first entry monic, as Lange-Hegermann does."""
    ring = M.ring
    if not (ring.rational and len(ring.coordinates) == 1):
        return M.with_rows(map(ring.primitive, M.rows))
    return M.with_rows([a.quo_ground(next(filter(None, row)).LC) for a in row] for row in M.rows)


def _centred(ring: Ring, column: Vector) -> Vector:
    """Shift the latent function so that the first entry that uses it begins unshifted."""
    unshifting = ring.unshifting(next(filter(None, column)))
    return tuple(ring.compose(entry, unshifting) for entry in column)


def _arrange(M: OperatorMatrix) -> OperatorMatrix:
    """Begin each row with a positive term, and put first those that involve the first positions."""

    def positive(row: Vector) -> Vector:
        _, first = M.ring.terms(next(filter(None, row)))[0]
        return row if first.numer.LC > 0 else tuple(-entry for entry in row)

    return M.with_rows(sorted(map(positive, M.rows), key=lambda row: [not entry for entry in row]))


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
