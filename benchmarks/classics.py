"""Classic systems with a known solution each. docs/gallery.md shows them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import jn_zeros, jv, lambertw

from benchmarks.peers import Array


@dataclass(frozen=True)
class Case:
    text: str
    box: Sequence[tuple[float, float]]
    solution: Callable[..., Sequence[Array]]
    inside: Callable[..., Array] | None = None
    """Positive in the domain, if that is not the whole box."""

    def points(self, count: int, random: np.random.Generator) -> Array:
        low, high = np.transpose(self.box)
        X = random.uniform(low, high, (4 * count, len(self.box)))
        return np.asarray(X[self.inside(*X.T) > 0] if self.inside else X)[:count]

    def values(self, X: Array) -> Array:
        return np.column_stack(self.solution(*X.T))


def _stokeslet(x: Array, y: Array) -> list[Array]:
    """From a force along x at (-1.6, 0.3)."""
    x, y = x + 1.6, y - 0.3
    square = x**2 + y**2
    return [x**2 / square - np.log(square) / 2, x * y / square, 2 * x / square]


def _cylinder(x: Array, y: Array) -> list[Array]:
    """A stream with circulation."""
    velocity = 1 - (x + 1j * y) ** -2 + 0.8j / (x + 1j * y)
    return [velocity.real, -velocity.imag]


def _kelvin(x: Array, y: Array) -> list[Array]:
    """Plane strain at Poisson's ratio 0.3, from a force along y at (0.2, 1.7)."""
    x, y = x - 0.2, y - 1.7
    square = x**2 + y**2
    return [x * y / square, y**2 / square - (3 - 4 * 0.3) * np.log(square) / 2]


def _drum(x: Array, y: Array, t: Array) -> list[Array]:
    r, angle, (a,), (b,) = np.hypot(x, y), np.arctan2(y, x), jn_zeros(0, 1), jn_zeros(2, 1)
    return [jv(0, a * r) * np.cos(a * t) + jv(2, b * r) * np.cos(2 * angle) * np.sin(b * t + 1)]


def _buried(x: Array, y: Array, z: Array) -> list[Array]:
    """Two masses."""
    sources = ((0.3, 0.2, -0.6, 1.0), (-0.5, -0.4, -0.9, -1.5))
    parts = (m / np.sqrt((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2) for a, b, c, m in sources)
    return [np.asarray(sum(parts))]


CASES = {
    "stokes": Case(
        """
coordinates: x, y
unknowns: u[x,y], p
equations:
  laplace(u) = grad(p)
  div(u) = 0
""",
        [(-1, 1), (-1, 1)],
        _stokeslet,
    ),
    "cylinder": Case(
        """
coordinates: x, y
unknowns: u[x,y]
equations:
  div(u) = 0
  curl(u) = 0
domain: -3 < x < 3, -2 < y < 2, x^2 + y^2 > 1
boundary: x*ux + y*uy = 0 on x^2 + y^2 = 1
""",
        [(-3, 3), (-2, 2)],
        _cylinder,
        lambda x, y: x**2 + y**2 - 1,
    ),
    "globe": Case(
        """
coordinates: lon, lat
unknowns: u, v
equations: dlon(u)/cos(lat) + dlat(v) = tan(lat)*v
""",
        [(0, 3), (-1.2, 1.2)],
        lambda a, b: [np.cos(b) + np.cos(2 * b) * np.sin(a), -np.sin(b) * np.cos(a)],
    ),
    "elasticity": Case(
        """
coordinates: x, y
unknowns: u[x,y]
parameters: nu = 0.3
equations: (1 - 2*nu)*laplace(u) + grad(div(u)) = 0
""",
        [(-1, 1), (-1, 1)],
        _kelvin,
    ),
    "drum": Case(
        """
coordinates: x, y, t
unknowns: w
equations: dt^2(w) = laplace(w)
domain: x^2 + y^2 < 1
boundary: w = 0 on x^2 + y^2 = 1
""",
        [(-1, 1), (-1, 1), (0, 2)],
        _drum,
        lambda x, y, t: 1 - x**2 - y**2,
    ),
    "beam": Case(
        """
coordinates: x
unknowns: w
equations: dx^4(w) = 24
boundary:
  w = 0, dx(w) = 0 on x = 0
  w = 0 on x = 1
""",
        [(0, 1)],
        lambda x: [x**2 * (x - 1) * (x - 1.4)],
    ),
    "gravity": Case(
        """
coordinates: x, y, z
unknowns: V
equations: laplace(V) = 0
domain: z > 0
""",
        [(-1, 1), (-1, 1), (0, 0.5)],
        _buried,
    ),
    "pipe": Case(
        """
coordinates: r, t
unknowns: T
parameters: kappa = 0.1
equations: dt(T) = kappa*dr(r*dr(T))/r
domain: 0 < r < 1, t > 0
boundary: T = 0 on r = 1
""",
        [(0, 1), (0, 1)],
        lambda r, t: [np.sum([jv(0, k * r) * np.exp(-0.1 * k**2 * t) for k in jn_zeros(0, 3)], 0)],
    ),
    "capacitor": Case(
        """
coordinates: x, y
unknowns: V
equations: laplace(V) = 0
domain: 0 < x < pi, 0 < y < 2
boundary:
  V = 0 on x = 0, x = pi
  V = sin(x) on y = 0
""",
        [(0, np.pi), (0, 2)],
        lambda x, y: [np.sin(x) * np.exp(-y) + np.sin(3 * x) * np.sinh(3 * y) / 400],
    ),
    "delay": Case(
        """
coordinates: t
unknowns: x
parameters: a = 1.4
equations: dt(x) + a*x(t - 1) = 0
domain: 0 < t < 12
""",
        [(0, 12)],
        lambda t: [np.exp(lambertw(-1.4) * t).real],
    ),
    "swing": Case(
        """
coordinates: t
unknowns: x
equations: dt^2(x) + (sin(t) - cos(t)^2)*x = 0
domain: 0 < t < 12
""",
        [(0, 12)],
        lambda t: [np.exp(np.sin(t))],
    ),
    "steering": Case(
        """
coordinates: t
unknowns: x, u
equations: dt(x) = sin(t)*x(t - 1) + u
""",
        [(0, 12)],
        lambda t: [np.cos(t), -np.sin(t) * (1 + np.cos(t - 1))],
    ),
}
