"""The solutions that B misses, as a finite part of the prior."""

from lcgpc.algebra.ansatz import Condition
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.parametrize import Parametrization
from lcgpc.algebra.ring import order
from lcgpc.constructions import polynomials
from lcgpc.constructions.autonomous import autonomous
from lcgpc.constructions.exponentials import exponentials
from lcgpc.constructions.parts import FinitePart, Functions, Gap, States, Waves
from lcgpc.syntax.reader import System
from lcgpc_runtime.native.manifest import FINITE, Slot


def beyond_parametrization(system: System, found: Parametrization) -> FinitePart:
    """For a system that is not parametrizable. Raises `Gap`."""
    A, ring = system.A, system.ring
    if system.boundary:
        raise Gap("'boundary:' needs a parametrizable system, so give the boundary as data")
    if system.outputs_use_latents:
        raise Gap("an output uses a latent, which the other solutions do not have")
    if len(ring.coordinates) == 1:
        return autonomous(A, system.C)
    if not ring.is_constant(*A.entries()):
        raise Gap("it has several coordinates and varying coefficients")
    if any(any(ring.split(powers)[1]) for entry in A.entries() for powers in entry):
        raise Gap("it has several coordinates and shifts")
    return exponentials(A, found)


def within_boundary(system: System, A_prime: OperatorMatrix, B: OperatorMatrix) -> Functions:
    """Such as the flow through a channel."""
    walls = [condition for condition, _ in system.boundary]
    degree = polynomials.affordable(B, 2 + max(order(wall.surface) for wall in walls))
    fields = polynomials.missed(B, [*(Condition(row, 0) for row in A_prime.rows), *walls], degree)
    count = f"{len(fields) or 'no'} polynomial solution{'s' * (len(fields) != 1)}"
    text = (
        f"With the boundary, B misses {count} up to degree {degree}"
        f"{', added below' * bool(fields)}. "
        "Beyond that, it is not proved complete."
    )
    return Functions(fields, text)


def slots(part: FinitePart, coordinates: tuple[str, ...], alone: bool) -> tuple[Slot, ...]:
    """`alone` says that there are no latents, whose kernel would have the plain names."""
    prefix, variance = "" if alone else f"{FINITE}.", ("variance", "variance", None)
    if isinstance(part, Waves):
        free = [x for i, x in enumerate(coordinates) if any(i != axis for _, axis in part.sheets)]
        own = [("lengthscale", "length", tuple(free)), variance]
    elif isinstance(part, States) and (alone or any(len(block.last) > 1 for block in part.blocks)):
        own = [("lengthscale", "length", coordinates), variance]
    else:
        own = [variance]
    return tuple(Slot(prefix + key, FINITE, key, unit, labels) for key, unit, labels in own)
