"""Expands K(x, z) = B k(x, z) B'^T, where B' acts on z."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lcgpc.algebra.coefficients import Powers
from lcgpc.algebra.functions import Function
from lcgpc.algebra.ring import Operator
from lcgpc.covariance.latent import Inputs, LatentModel
from lcgpc.covariance.product import Product, through_entries, through_latents
from lcgpc.covariance.structure import Structure
from lcgpc.expressions.graph import Node


@dataclass(frozen=True)
class Covariance:
    h: list[Node]
    x: list[Node]
    z: list[Node]
    mean: list[Node]
    basis: list[Node]
    """Each output of each basis function in closed form; the functions run fastest."""
    entries: list[list[Node]]
    """K(x, z)."""
    variances: list[Node]
    """The diagonal of K(x, x)."""
    products: tuple[Product, ...]
    """Equivalent ways to compute K(x, z) w."""


def push_forward(
    kernel: Structure, mean: Sequence[Function], basis: Sequence[Function], width: int
) -> Covariance:
    """A point has `width` numbers: the coordinates, the covariates, and any that C passes over."""
    inputs = Inputs(kernel.terms[0].B.ring, kernel.slots, width)
    models = [LatentModel(term, inputs) for term in kernel.terms]
    outputs, x, z, terms = range(len(mean)), inputs.x, inputs.z, [*map(_entries, models)]
    variances = [inputs.graph.sum(entry(a, a, x, x) for entry in terms) for a in outputs]
    K = [[inputs.graph.sum(entry(a, b, x, z) for entry in terms) for b in outputs] for a in outputs]
    products = (through_entries(K), through_latents(models))
    mean_nodes, basis_nodes = ([inputs.function(f, x) for f in own] for own in (mean, basis))
    return Covariance(inputs.h, x, z, mean_nodes, basis_nodes, K, variances, products)


def _entries(model: LatentModel) -> Callable[[int, int, Sequence[Node], Sequence[Node]], Node]:
    """K_ab(x, z) of one term."""
    B, outputs = model.B, range(model.B.height)
    constant = [a for a in outputs if B.ring.is_constant(*B.rows[a])]
    expanded = {(a, b): _expand(model, a, b) for a in constant for b in constant if a <= b}

    def entry(a: int, b: int, x: Sequence[Node], z: Sequence[Node]) -> Node:
        if (a, b) in expanded:
            return _stationary(model, expanded[a, b], x, z)
        if (b, a) in expanded:  # K_ab(x, z) = K_ba(z, x), and written so the two share all nodes.
            return _stationary(model, expanded[b, a], z, x)
        return _varying(model, a, b, x, z)

    return entry


def _expand(model: LatentModel, a: int, b: int) -> dict[Powers, Node]:
    """K_ab for constant coefficients, as the factor of each shifted derivative of the kernel."""
    B, graph = model.B, model.graph
    terms: defaultdict[Powers, list[Node]] = defaultdict(list)
    for variance, left, right in zip(model.variances, B.rows[a], B.rows[b], strict=True):
        for powers, coefficient in (left * _on_second_point(model, right)).terms():
            terms[powers].append(model.coefficient(coefficient, model.x) * variance)
    return {powers: graph.sum(parts) * model.chain_rule(powers) for powers, parts in terms.items()}


def _on_second_point(model: LatentModel, operator: Operator) -> Operator:
    terms = ((model.ring.split(p)[0], *model.on_second_point(p), c) for p, c in operator.items())
    return operator.new({(*d, *s): -c if negative else c for d, negative, s, c in terms})


def _stationary(
    model: LatentModel, terms: dict[Powers, Node], x: Sequence[Node], z: Sequence[Node]
) -> Node:
    # Without shifts, swapping the points changes only the sign between the even and the odd part.
    parts = [model.graph.number(0)] * 2
    for powers, factor in terms.items():
        derivatives, shifts = model.ring.split(powers)
        parts[sum(derivatives) % 2] += factor * model.kernel(x, z, shifts).derivative(derivatives)
    return parts[0] + parts[1]


def _varying(model: LatentModel, a: int, b: int, x: Sequence[Node], z: Sequence[Node]) -> Node:
    """B (k B'^T), which keeps apart the factors that depend on one point."""
    total = model.graph.number(0)
    for latent in range(model.B.width):
        left = model.left(a, latent, x)
        inner = model.contract(x, z, model.right(b, latent, z), left)
        total += model.graph.sum(left[powers] * inner[powers] for powers in left)
    return total
