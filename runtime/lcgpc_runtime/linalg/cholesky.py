"""A Cholesky factor L of which only the lower triangle is stored.

L is cut into panels of rows. Panel i holds its rows from column 0 to the end of its diagonal
tile, in Fortran order, so any range of its columns is contiguous and BLAS works on it in place.
One `dpotrf` of the whole matrix would need twice the memory, and in OpenBLAS 0.3.30 it crashes
from 16,000 rows on. All BLAS calls go to SciPy's library: NumPy's has a thread pool of its own.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, runs
from lcgpc_runtime.host import progress
from lcgpc_runtime.linalg import dense

TILE = 512
_FLOPS = 1e11


class NotPositiveError(ArithmeticError):
    def __init__(self, position: int) -> None:
        self.position = position


class Cholesky:
    def __init__(self, panels: list[Array], added: Array | float, rounding: Array | float) -> None:
        """Factor in place, after adding to the diagonal. A pivot must exceed `rounding`."""
        self._panels = panels
        added, rounding = (np.full(panels[-1].shape[1], own) for own in (added, rounding))
        for number, panel in enumerate(progress.each(panels, "Cholesky factor")):
            tile, left, rows = corner(panel), panel[:, : span(panel).start], span(panel)
            tile[np.diag_indices(len(tile))] += added[rows]
            if number:
                _solve_right(left, panels[:number])
                dense.add_square(tile, -1.0, left)
            failed = dense.factor(tile)
            # dpotrf accepts NaN, and a pivot that is nothing but rounding error.
            sound = tile.diagonal() > np.sqrt(rounding[rows])
            if failed:
                sound[failed - 1] = False
            if not sound.all():
                raise NotPositiveError(rows.start + int(sound.argmin()))
        self.log_determinant = 2 * float(np.log(diagonal(panels), dtype=float).sum())

    def whiten(self, V: Array) -> Array:
        """V <- V L^-T in place, for V in Fortran order."""
        _solve_right(V, self._panels)
        return V

    def coloured(self, V: Array) -> Array:
        """V L^T."""
        return np.hstack([V[:, : p.shape[1]] @ np.tril(p, span(p).start).T for p in self._panels])

    def finish(self, V: Array) -> Array:
        """V <- V L^-1 in place. After `whiten`, that completes a solve."""
        for panel in reversed(self._panels):
            part, start = V[:, span(panel)], span(panel).start
            dense.divide(corner(panel), part, transposed=False)
            dense.add_product(V[:, :start], -1.0, part, panel[:, :start])
        return V

    def inverse(self, overwrite: bool) -> list[Array]:
        """The lower triangle of (L L^T)^-1, in panels."""
        panels = self._inverted(overwrite)
        for number, panel in enumerate(panels):  # W^T W
            tile, start = corner(panel), span(panel).start
            dense.multiply(tile, panel[:, :start], transposed=True)
            dense.square(tile)
            for below in panels[number + 1 :]:
                part = below[:, span(panel)]
                dense.add_product(panel[:, :start], 1.0, part.T, below[:, :start])
                dense.add_square(tile, 1.0, part.T)
        return panels

    def inverse_diagonal(self) -> Array:
        """That of (L L^T)^-1."""
        out = np.zeros(self._panels[-1].shape[1])
        for panel in self._inverted(overwrite=False):
            corner(panel)[:] *= lower_half(len(panel)) > 0
            out[: panel.shape[1]] += np.einsum("ij,ij->j", panel, panel)
        return out

    def _inverted(self, overwrite: bool) -> list[Array]:
        """W = L^-1."""
        panels = self._panels if overwrite else [panel.copy("F") for panel in self._panels]
        for number, panel in enumerate(panels):
            dense.invert(corner(panel))
            for above in panels[:number]:
                part, start = panel[:, span(above)], span(above).start
                dense.add_product(panel[:, :start], 1.0, part, above[:, :start])
                dense.multiply(corner(above), part, right=True)
            dense.multiply(corner(panel), panel[:, : span(panel).start], scale=-1.0)
        return panels


def tiles(size: int) -> list[slice]:
    return runs(size, _height(size))


def zeros(size: int, kind: type) -> list[Array]:
    return [np.zeros((rows.stop - rows.start, rows.stop), kind, "F") for rows in tiles(size)]


def put(panels: Sequence[Array], row: int, column: int, block: Array) -> None:
    """Writes a block of a symmetric matrix, from that entry on."""
    if row < column:
        row, column, block = column, row, block.T
    for panel in panels:
        first, last = max(row, span(panel).start), min(row + len(block), span(panel).stop)
        if first < last:
            part = block[first - row : last - row, : panel.shape[1] - column]
            panel[first - span(panel).start :, column:][: len(part), : part.shape[1]] = part


def doubles(size: int) -> int:
    """The memory that a factor takes."""
    return size * (size + _height(size)) // 2


def seconds(size: int) -> float:
    return size**3 / 3 / _FLOPS


def _height(size: int) -> int:
    """BLAS is a tenth faster on taller panels, which pad a large triangle by an eighth at most."""
    return TILE * max(1, min(3, size // 4000))


def span(panel: Array) -> slice:
    """The panel's rows in the whole matrix."""
    return slice(panel.shape[1] - len(panel), panel.shape[1])


def corner(panel: Array) -> Array:
    return panel[:, span(panel)]


def diagonal(panels: Sequence[Array]) -> Array:
    return np.concatenate([corner(panel).diagonal() for panel in panels])


@lru_cache(maxsize=16)
def lower_half(size: int) -> Array:
    """The weights with which a lower triangle gives half the sum of a symmetric tile."""
    return np.asfortranarray(np.tri(size) - np.eye(size) / 2)


def entries(panels: Sequence[Array], rows: Indices, columns: Indices) -> Array:
    """Entries of the symmetric matrix whose lower triangle the panels hold."""
    rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    out = np.empty(rows.shape)
    for panel in panels:
        inside = (span(panel).start <= rows) & (rows < span(panel).stop)
        out[inside] = panel[rows[inside] - span(panel).start, columns[inside]]
    return out


def _solve_right(V: Array, panels: Sequence[Array]) -> None:
    for panel in panels:
        part, start = V[:, span(panel)], span(panel).start
        dense.add_product(part, -1.0, V[:, :start], panel[:, :start].T)
        dense.divide(corner(panel), part, transposed=True)
