"""Expands K(x, z) = B k(x, z) B'^T, where B' acts on z."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Operator, Powers
from lcgpc.covariance.latent import LatentModel
from lcgpc.covariance.product import Product, through_entries, through_latents
from lcgpc.graph import Node


@dataclass(frozen=True)
class Covariance:
    entries: list[list[Node]]
    """K(x, z)."""
    variances: list[Node]
    """The diagonal of K(x, x)."""
    products: tuple[Product, ...]
    """Equivalent ways to compute K(x, z) w."""


def push_forward(B: OperatorMatrix) -> Covariance:
    model = LatentModel(B)
    outputs, x, z = range(B.height), model.x, model.z
    upper = {(a, b): _expand(model, a, b) for a in outputs for b in outputs if a <= b}
    variances = [_entry(model, upper[a, a], x, x) for a in outputs]
    # K_ab(x, z) = K_ba(z, x), and written so the two share all their nodes.
    entries = [
        [
            _entry(model, upper[a, b], x, z) if a <= b else _entry(model, upper[b, a], z, x)
            for b in outputs
        ]
        for a in outputs
    ]
    return Covariance(entries, variances, (through_entries(entries), through_latents(model)))


def _expand(model: LatentModel, a: int, b: int) -> dict[Powers, Node]:
    """K_ab, as the coefficient of each derivative of the base kernel."""
    B, graph = model.B, model.graph
    terms: defaultdict[Powers, list[Node]] = defaultdict(list)
    for variance, left, right in zip(model.variances, B.rows[a], B.rows[b], strict=True):
        for powers, coefficient in (left * _on_second_point(right)).terms():
            terms[powers].append(model.coefficient(coefficient) * variance)
    return {powers: graph.sum(parts) * model.chain_rule(powers) for powers, parts in terms.items()}


def _on_second_point(operator: Operator) -> Operator:
    """On a function of x - z, d/dz is -d/dx."""
    return operator.new({p: -c if sum(p) % 2 else c for p, c in operator.items()})


def _entry(
    model: LatentModel, terms: dict[Powers, Node], x: Sequence[Node], z: Sequence[Node]
) -> Node:
    # Swapping the points changes only the sign between the two parts.
    kernel = model.kernel(x, z)
    even, odd = (
        model.graph.sum(c * kernel.derivative(p) for p, c in terms.items() if sum(p) % 2 == parity)
        for parity in (0, 1)
    )
    return even + odd
