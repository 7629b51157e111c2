"""Decides what is computed where: once a call, once a point, or for each pair of points."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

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
    given: dict[Node, str] = field(default_factory=dict)
    """Where to find the values that other routines have computed."""

    @property
    def operations(self) -> int:
        """Arithmetic operations, without exp, and without changes of sign, which are free."""
        stores = sum(n.value != 0 for n in self.results.values()) if self.adds_to_results else 0
        return stores + sum(node.op not in ("neg", "exp") for node in self.nodes)


@dataclass(frozen=True)
class Program:
    constants: list[Node]
    """The values that depend on the hyperparameters alone: the array `c`."""
    staged: list[Node]
    """What the product knows of a pair before it looks at weights: the array `e`, exp first."""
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
    staged = _staged(_both_ways(product))
    exponents = [node.args[0] if node.op == "exp" else node for node in staged]
    forward, backward = _array("sx", product.forward), _array("sz", product.backward)
    routines = {
        "entries": _routine(entries),
        "variances": _routine(_array("out", covariance.variances)),
        "spread": _routine(_array("g", product.spread)),
        "approach": _routine(_array("e", exponents)),
        "pair": _after(staged, forward),
        "pair_both": _after(staged, forward | backward),
        "collect": _routine(_array("out", product.collect)),
    }
    constants = _constants(routines.values())
    places = _places("c", constants)
    routines = {name: replace(r, given=r.given | places) for name, r in routines.items()}
    routines["constants"] = Routine(_schedule(constants, hoist=False), _array("c", constants))
    unshared = _unshared(routines["entries"])
    return Program(constants, staged, routines, len(product.spread), product.method, unshared)


def _staged(pair: Routine) -> list[Node]:
    """The exponentials, then the values from before them that the rest of `pair` uses."""
    early = set(_schedule((node for node in pair.nodes if node.op in ("exp", "flush")), hoist=True))
    late = (node for node in pair.nodes if node not in early)
    used = {*pair.results.values(), *(arg for node in late for arg in node.args)}
    carried = (node for node in early & used if "z" in node.arrays)
    return sorted(carried, key=lambda node: (node.op != "exp", node.index))


def _after(staged: Sequence[Node], results: Mapping[str, Node]) -> Routine:
    given = _places("e", staged)
    return Routine(_schedule(results.values(), True, given), dict(results), True, given)


def _places(name: str, nodes: Sequence[Node]) -> dict[Node, str]:
    return {node: place for place, node in _array(name, nodes).items()}


def _both_ways(product: Product) -> Routine:
    return _routine(_array("sx", product.forward) | _array("sz", product.backward), adds=True)


def _array(name: str, nodes: Sequence[Node]) -> dict[str, Node]:
    return {f"{name}[{i}]": node for i, node in enumerate(nodes)}


def _routine(results: Mapping[str, Node], adds: bool = False) -> Routine:
    return Routine(_schedule(results.values(), hoist=True), dict(results), adds)


def _is_constant(node: Node) -> bool:
    return node.arrays == _HYPERPARAMETERS and node.op != "neg"


def _schedule(results: Iterable[Node], hoist: bool, given: Collection[Node] = ()) -> list[Node]:
    """The operations behind `results`, each after its arguments."""
    needed: set[Node] = set()
    pending = list(results)
    while pending:
        node = pending.pop()
        known = node in needed or node in given or (hoist and _is_constant(node))
        if node.args and not known:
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
