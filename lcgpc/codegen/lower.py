"""Decides what is computed where: once a call, once a point, or for each pair of points."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from lcgpc.covariance.product import Product
from lcgpc.covariance.pushforward import Covariance
from lcgpc.graph import Node

_HYPERPARAMETERS = frozenset(["h"])


@dataclass(frozen=True)
class Routine:
    """Straight-line code: compute `nodes` in order, then store each of `results` by its name."""

    nodes: list[Node]
    results: dict[str, Node]
    adds_to_results: bool = False

    @property
    def operations(self) -> int:
        """Arithmetic operations, without exp, and without changes of sign, which are free."""
        stores = sum(n.value != 0 for n in self.results.values()) if self.adds_to_results else 0
        return stores + sum(node.op not in ("neg", "exp") for node in self.nodes)


@dataclass(frozen=True)
class Program:
    constants: list[Node]
    """The values that depend on the hyperparameters alone: the array `c`."""
    routines: dict[str, Routine]
    """By the name of their place in `kernel.c.in`."""
    weights: int
    product_method: str
    unshared_operations: int
    """What `entries` would cost if only the base kernel and its argument were shared."""


def lower(covariance: Covariance) -> Program:
    product = min(covariance.products, key=lambda product: _both_ways(product).operations)
    entries = {
        f"K[{a}][{b}]": entry
        for a, row in enumerate(covariance.entries)
        for b, entry in enumerate(row)
    }
    routines = {
        "entries": _routine(entries),
        "variances": _routine(_array("out", covariance.variances)),
        "spread": _routine(_array("g", product.spread)),
        "pair": _routine(_array("sx", product.forward), adds=True),
        "pair_both": _both_ways(product),
        "collect": _routine(_array("out", product.collect)),
    }
    constants = _constants(routines.values())
    routines["constants"] = Routine(_schedule(constants, hoist=False), _array("c", constants))
    return Program(
        constants, routines, len(product.spread), product.method, _unshared(routines["entries"])
    )


def _both_ways(product: Product) -> Routine:
    return _routine(_array("sx", product.forward) | _array("sz", product.backward), adds=True)


def _array(name: str, nodes: Sequence[Node]) -> dict[str, Node]:
    return {f"{name}[{i}]": node for i, node in enumerate(nodes)}


def _routine(results: Mapping[str, Node], adds: bool = False) -> Routine:
    return Routine(_schedule(results.values(), hoist=True), dict(results), adds)


def _is_constant(node: Node) -> bool:
    return node.arrays == _HYPERPARAMETERS and node.op != "neg"


def _schedule(results: Iterable[Node], hoist: bool) -> list[Node]:
    """The operations behind `results`, each after its arguments."""
    needed: set[Node] = set()
    pending = list(results)
    while pending:
        node = pending.pop()
        if node.args and node not in needed and not (hoist and _is_constant(node)):
            needed.add(node)
            pending += node.args
    return sorted(needed, key=lambda node: node.index)


def _constants(routines: Iterable[Routine]) -> list[Node]:
    used: set[Node] = set()
    for routine in routines:
        used.update(routine.results.values(), *(node.args for node in routine.nodes))
    return sorted(filter(_is_constant, used), key=lambda node: node.index)


def _unshared(routine: Routine) -> int:
    cost: Counter[Node] = Counter()
    atoms = []
    for node in routine.nodes:
        if node.op in ("exp", "flush"):
            atoms.append(node)
        else:
            cost[node] = (node.op != "neg") + sum(cost[arg] for arg in node.args)
    once = Routine(_schedule(atoms, hoist=True), {}).operations
    return once + sum(cost[node] for node in routine.results.values())
