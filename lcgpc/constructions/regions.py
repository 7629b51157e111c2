"""What the constructions ask of a domain, at the default parameters; and its faults."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy

from lcgpc.algebra.ansatz import point
from lcgpc.algebra.coefficients import Coefficient, factors
from lcgpc.algebra.export import as_shape, formula_in
from lcgpc.algebra.functions import Function, written
from lcgpc.algebra.notation import Notation
from lcgpc.syntax.reader import System
from lcgpc.syntax.source import Place
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.native import formulas
from lcgpc_runtime.priors.discrete.holes import is_hole
from lcgpc_runtime.priors.domains import points
from lcgpc_runtime.priors.domains.domain import Domain, domain_at
from lcgpc_runtime.priors.domains.shape import Shape

_WINDOWS = (1, 30, 1e4)  # times the domain's own size: how far an open side is searched


@dataclass(frozen=True)
class Half:
    """The points at which sign (x - level) is positive along the axis."""

    axis: int
    sign: int
    level: Coefficient


def inequalities(system: System) -> list[dict[str, object]]:
    """For the manifest."""
    return [
        {"text": own.text, "terms": as_shape(system.ring, own.polynomial)} for own in system.domain
    ]


def domain_of(system: System) -> Domain:
    return domain_at(
        inequalities(system), [*system.defaults.values()], len(system.ring.coordinates)
    )


def bounded_axes(system: System) -> list[int]:
    return [*map(int, np.flatnonzero(np.isfinite(domain_of(system).box).all(axis=0)))]


def half_space(system: System) -> Half | None:
    """If one coordinate has one bound, and that is all."""
    if len(system.domain) != 1:
        return None
    (shape,), ring, polynomial = domain_of(system).shapes, system.ring, system.domain[0].polynomial
    if shape.degree > 1 or len(shape.axes) > 1:
        return None
    axis = int(shape.axes[0])
    level = ring.symbol(ring.coordinates[axis]) - polynomial / ring.differentiate(polynomial, axis)
    return Half(axis, 1 if np.isinf(shape.interval()[1]) else -1, level)


def has_hole(system: System) -> bool:
    """A round one."""
    return any(map(is_hole, domain_of(system).shapes))


def _is_concave(shape: Shape) -> bool:
    hessian = shape.quadric()[0]
    return shape.degree < 3 and np.linalg.eigvalsh(hessian)[-1] <= 1e-12 * np.abs(hessian).max()


def is_convex(system: System) -> bool:
    """As far as planes and quadrics show it."""
    return all(map(_is_concave, domain_of(system).shapes))


def check_domain(system: System) -> None:
    try:
        domain = domain_of(system)
        windows = [*map(domain.window, _WINDOWS)]
    except InputError as error:
        cause, _, remedy = str(error).partition(".\n")
        raise system.sections["domain"].error(cause, remedy) from None
    _check_walls(system, domain, windows)
    X = np.vstack([domain.inside(window, 200) for window in windows])
    for function, place in _functions(system):
        _check_values(system, function, place, domain, X, np.ptp(windows[0], axis=0))


def _check_walls(system: System, domain: Domain, windows: list[Array]) -> None:
    ring, parameters = system.ring, [*system.defaults.values()]
    for wall in system.boundary:
        part = [Shape.of(as_shape(ring, own.polynomial), parameters) for own in wall.segment]
        for surface in factors([wall.condition.surface]):
            shape = Shape.of(as_shape(ring, ring.field(surface)), parameters)
            if not any(len(domain.on(shape, window, 64, 0, part)) for window in windows):
                segment = f" for {' and '.join(own.text for own in wall.segment)}" * bool(part)
                raise wall.place.error(
                    f"the wall {Notation(ring).polynomial(surface)} = 0{segment} lies outside the "
                    f"domain, in which {' and '.join(domain.texts)}",
                    "Move the wall, or widen the domain."
                    + " The segment may be empty." * bool(part),
                )


def _functions(system: System) -> Iterator[tuple[Function, Place]]:
    """The coefficients and right sides of the equations that are no polynomials."""
    for row, g, place in zip(system.A.rows, system.g, system.equations, strict=True):
        for function in (sympy.S.One * g, *(c.as_expr() for a in row for c in a.values())):
            if not function.is_polynomial(*point(system.ring)):
                yield function, place


def _check_values(
    system: System, function: Function, place: Place, domain: Domain, X: Array, sizes: Array
) -> None:
    """A pole on the edge is allowed: the axis of polar coordinates is one."""
    ring, parameters = system.ring, [*system.defaults.values()]

    def at(own: Function, Z: Array) -> Array:
        return formulas.evaluate(formula_in(ring, own), parameters, Z)

    def error(what: str, where: Array) -> InputError:
        rounded = np.where(np.abs(where) < 1e-9 * sizes, 0, where)
        spot = ", ".join(map("{} = {:g}".format, ring.coordinates, rounded))
        other = ", or multiply the equation by the denominator" * (what == "a pole")
        return place.error(
            f"{written(function)} has {what} at {spot}, inside the domain",
            f"Choose a domain that leaves that point out{other}.",
        )

    def gradient(own: Function, Z: Array) -> Array:
        return np.column_stack([at(slope, Z) for slope in map(own.diff, point(ring))])

    values = at(function, X)
    growing = function.atoms(sympy.exp, sympy.sinh, sympy.cosh)  # Far out, these overflow.
    overflows = np.any([np.isinf(at(own, X)) for own in growing], axis=0)
    if (undefined := np.isnan(values) & ~overflows).any():
        raise error("no value", X[undefined.argmax()])
    usual = np.median(np.abs(values[np.isfinite(values)][:200]))
    for factor in sympy.Mul.make_args(sympy.together(function).as_numer_denom()[1]):
        if (base := factor.base if factor.is_Pow else factor).has(*point(ring)):
            zeros = points.projected(X, partial(at, base), partial(gradient, base), sizes)
            zeros = zeros[domain.contains(zeros, -1e-7)]
            if (poles := np.abs(at(function, zeros + 1e-9 * sizes)) > 1e3 * usual).any():
                raise error("a pole", zeros[poles.argmax()])
