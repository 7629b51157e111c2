"""Harmonic fields on a half space, for which the bounded exponentials sum to a closed form."""

import random

import numpy as np

from lcgpc.algebra.groebner import RowModule
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.algebra.ring import Vector, order
from lcgpc.constructions import regions, variety
from lcgpc.constructions.parts import Construction, FinitePart, Gap
from lcgpc.kernels.base import BaseKernel
from lcgpc.kernels.harmonic import harmonic
from lcgpc.syntax.reader import System


class HalfSpace(Construction):
    name = "harmonic kernel on a half space"
    replaces_B = True

    def obstacle(self, system: System, missed: bool) -> str | None:
        ring, entries, half = system.ring, [*system.A.entries()], regions.half_space(system)
        if not half or system.boundary or system.B or len(ring.coordinates) < 2:
            return "its domain is not a plain half space"
        if not ring.is_constant(*entries) or ring.shifted(*entries):
            return "its coefficients vary, or it has shifts"
        defaults = {v: system.defaults.get(str(v)) for v in ring.variables[: len(ring.parameters)]}
        moves = (
            ring.displacement(ring.split(p)[1])[half.axis] for a in system.C.entries() for p in a
        )
        if any(half.sign * move.as_expr().xreplace(defaults) < 0 for move in moves):
            return "an output is shifted out of the half space"
        return None

    def latent_part(self, system: System, found: Parametrization) -> OperatorMatrix:
        """The fewest columns of low order that give every wave, from harmonic latents."""
        ring, A = system.ring, system.A
        laplace = sum((ring.generator(name) ** 2 for name in ring.derivatives), ring.zero)
        units = OperatorMatrix.identity(ring, A.width).rows
        if not RowModule(A).contains(tuple(laplace * a for a in unit) for unit in units):
            raise Gap("its unknowns are not all harmonic")
        columns: list[Vector] = []
        for column in sorted(
            variety.kernel_on(A, laplace).columns, key=lambda own: (order(*own), sum(map(len, own)))
        ):
            if _rank_on_cone(A.with_rows([*columns, column])) > len(columns):
                column = ring.primitive(column)
                negative = next(filter(None, column)).LC.numer.LC < 0
                columns.append(tuple(-a if negative else a for a in column))
        if not columns:
            raise Gap("none of its solutions decays")
        return A.with_rows(columns).transpose()

    def kernel(self, system: System) -> type[BaseKernel]:
        half = regions.half_space(system)
        assert half
        return harmonic(half.axis, half.sign, half.level)

    def part(self, system: System, found: Parametrization) -> FinitePart:
        text = (
            "Each latent is harmonic, as from random sources at the depth of its length scale "
            f"outside {system.domain[0].text}. That misses solutions which grow away from the "
            "surface, such as a uniform gradient."
        )
        return FinitePart(text, 0)


def _rank_on_cone(M: OperatorMatrix) -> int:
    """At a random z with z . z = 0, and random parameters."""
    own, draw = variety.Commutative(M.ring), random.Random(0)
    xi = np.array([draw.uniform(0.5, 1) for _ in own.z[1:]])
    place = dict(zip(own.z, [*(1j * xi), np.linalg.norm(xi)], strict=True))
    place |= {constant: draw.uniform(0.5, 1) for constant in own.constants}
    values = np.array([[complex(own.plain(a).subs(place)) for a in row] for row in M.rows])
    sizes = [
        max(abs(float(c.numer.LC / c.denom.LC)) for a in row for c in a.values()) if any(row) else 1
        for row in M.rows
    ]
    return int(np.linalg.matrix_rank(values / np.array(sizes)[:, None], 1e-12))
