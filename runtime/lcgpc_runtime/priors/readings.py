"""The covariance of readings: that of the field, plus the correlated terms of the noise.

To a solver it is one more kernel, and the noise that is left is diagonal. The mark in the last
column of a point says whether it has those terms, so one posterior gives the field and readings.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Indices, Random, runs
from lcgpc_runtime.noise.term import Correlated
from lcgpc_runtime.noise.uses import Use
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.kernel import Kernel

_CHUNK = 2**16  # entries that stay in the cache


class ReadingKernel(Kernel):
    @cached_property
    def _terms(self) -> list[tuple[Use, Correlated]]:
        return [(use, use.at(self.settings.values)) for use in self.manifest.correlated]

    def gram(self, rows: Values, columns: Values) -> Array:
        out = super().gram(rows, columns)
        for terms, a, b, places in self._blocks(rows, columns):
            parts = (t.variance * t.correlation(a[:, u.columns], b[:, u.columns]) for u, t in terms)
            block = next(parts)
            for part in parts:
                block += part
            for place in places:
                out[place] += block
        return out

    def diagonal(self, X: Array) -> Array:
        out = super().diagonal(X)
        for use, term in self._terms:
            out[:, use.outputs] += (term.variance * term.diagonal(X[:, use.columns]) * X[:, -1])[
                :, None
            ]
        return out

    def product(self, X: Array, Z: Array | None, W: Array, decay: Array | None = None) -> Array:
        return super().product(X, Z, W, decay) + self.noise_product(X, X if Z is None else Z, W)

    def noise_product(self, X: Array, Z: Array, W: Array) -> Array | float:
        if not (X[:, -1].any() and Z[:, -1].any()):
            return 0.0
        weights = np.moveaxis(W * Z[:, -1:], -2, 0)
        out = np.zeros((len(X), *weights.shape[1:]))
        for use, term in self._terms:
            own = weights[..., use.outputs]
            found = term.times(X[:, use.columns], Z[:, use.columns], own.reshape(len(Z), -1))
            out[..., use.outputs] += term.variance * found.reshape(len(X), *own.shape[1:])
        return np.asarray(np.moveaxis(out, 0, -2) * X[:, -1:])

    def private(self, values: Values) -> Array:
        out, output = super().private(values), values.output
        for use, term in self._terms:
            if term.sequential and use.columns == [self.manifest.sequence]:
                same = (output[:, None] == output) & np.isin(output, use.outputs)
                out += (
                    term.variance * term.private(values.points[values.point][:, use.columns]) * same
                )
        return out

    def noise_draw(self, X: Array, random: Random) -> Array:
        out = np.zeros((len(X), self.outputs))
        for use, term in self._terms:
            for output in use.outputs:
                out[:, output] += np.sqrt(term.variance) * term.draw(X[:, use.columns], random)
        return out

    def gradient(self, tiles: Iterable[tuple[Values, Values, Array]], X: Array, W: Array) -> Array:
        out = super().gradient(tiles := list(tiles), X, W)
        starts = np.cumsum([0, *(slot.size for slot in self.manifest.slots)])
        position = dict(zip((slot.name for slot in self.manifest.slots), starts, strict=False))
        for rows, columns, G in tiles:
            for terms, a, b, places in self._blocks(rows, columns):
                total = np.sum([G[place] for place in places], axis=0)
                for use, term in terms:
                    slopes = term.slopes(a[:, use.columns], b[:, use.columns], total)
                    for key, slope in slopes.items():
                        out[position[f"{use.name}.{key}"]] += slope
        return out

    def _blocks(
        self, rows: Values, columns: Values
    ) -> Iterator[tuple[list[tuple[Use, Correlated]], Array, Array, list[Any]]]:
        """Terms, two lists of points, and the places of their block in the matrix. Outputs with
        the same terms at the same points share a block."""
        sides = [
            (v.point, np.where(v.points[v.point, -1] > 0, v.output, -1)) for v in (rows, columns)
        ]
        groups: dict[object, tuple[Any, Indices, Indices, list[tuple[Indices, Indices]]]] = {}
        for output in range(self.outputs):
            terms = [pair for pair in self._terms if output in pair[0].outputs]
            i, j = (np.flatnonzero(own == output) for _, own in sides)
            if terms and len(i) and len(j):
                a, b = sides[0][0][i], sides[1][0][j]
                key = (*(use.name for use, _ in terms), a.tobytes(), b.tobytes())
                groups.setdefault(key, (terms, a, b, []))[3].append((i, j))
        for terms, a, b, places in groups.values():
            Z = columns.points[b]
            for run in runs(len(a), 1 + _CHUNK // len(b)):
                yield terms, rows.points[a[run]], Z, [_place(i[run], j) for i, j in places]


def _place(rows: Indices, columns: Indices) -> tuple[Any, Any]:
    """Slices where the numbers are evenly spaced, since those need no copy."""

    def sliced(own: Indices) -> Any:
        step = own[1] - own[0] if len(own) > 1 else 1
        return slice(own[0], own[-1] + 1, step) if (np.diff(own) == step).all() else own

    i, j = sliced(rows), sliced(columns)
    return (i, j) if isinstance(i, slice) or isinstance(j, slice) else (i[:, None], j)
