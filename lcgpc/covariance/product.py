"""The product K w for one pair of points, split so that little of it is done for each pair."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from lcgpc.covariance.latent import LatentModel
from lcgpc.expressions.graph import Node


@dataclass(frozen=True)
class Product:
    """out(x) = collect(sum over z of forward(x, z, spread(w(z))))."""

    method: str
    spread: list[Node]
    """Once a point: its weights, from the input `w`."""
    forward: list[Node]
    """What z, with weights `gz`, adds to the sums of x."""
    backward: list[Node]
    """What x, with weights `gx`, adds to the sums of z."""
    collect: list[Node]
    """Once a point: the result, from its sums `s`."""


def through_entries(K: list[list[Node]]) -> Product:
    """Form the block and multiply. Best when B has many terms and the entries few."""
    graph, size = K[0][0].graph, len(K)
    gx, gz = graph.inputs("gx", size), graph.inputs("gz", size)
    return Product(
        "through the entries",
        graph.inputs("w", size),
        [graph.sum(map(Node.__mul__, row, gz)) for row in K],
        [graph.sum(map(Node.__mul__, column, gx)) for column in zip(*K, strict=True)],
        graph.inputs("s", size),
    )


def through_latents(models: Sequence[LatentModel]) -> Product:
    """B (k (B'^T w)): only derivatives of the base kernel are left for each pair."""
    graph, x, z, height = models[0].graph, models[0].x, models[0].z, models[0].B.height
    used = {
        (model, latent): sorted({p for entry in column for p in entry}, reverse=True)
        for model in models
        for latent, column in enumerate(model.B.columns)
    }
    slots = [(*column, powers) for column, operators in used.items() for powers in operators]

    def pair(x: Sequence[Node], z: Sequence[Node], array: str) -> list[Node]:
        weights = iter(graph.inputs(array, len(slots)))
        return [
            total
            for (model, _), operators in used.items()
            for total in model.contract(
                x, z, {p: next(weights) for p in operators}, operators
            ).values()
        ]

    w, s = graph.inputs("w", height), graph.inputs("s", len(slots))
    spread, collect = [graph.number(0)] * len(slots), [graph.number(0)] * height
    for output, (model, latent) in product(range(height), used):
        for powers, factor in model.right(output, latent, z).items():
            spread[slots.index((model, latent, powers))] += factor * w[output]
        for powers, factor in model.left(output, latent, x).items():
            collect[output] += factor * s[slots.index((model, latent, powers))]
    return Product("through the latents", spread, pair(x, z, "gz"), pair(z, x, "gx"), collect)
