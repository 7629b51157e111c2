"""Decides what is computed where: once a call, once a point, or for each pair of points.

The product takes its exponentials in a loop of their own, and one row at a time. One loop for the
whole pair, several rows in registers and other orders of the operations are all slower.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from lcgpc.covariance.product import Product
from lcgpc.covariance.pushforward import Covariance
from lcgpc.expressions.adjoint import adjoints
from lcgpc.expressions.graph import ARITHMETIC, Node, behind

_HYPERPARAMETERS = frozenset(["h"])


@dataclass(frozen=True)
class Routine:
    """Straight-line code: compute `nodes` in order, then store each of `results` by its name."""

    nodes: list[Node]
    results: dict[str, Node]
    vectors: bool = False
    """Whether each SIMD lane holds a point z."""
    adds_to_results: bool = False
    flushes: bool = True
    """If not, `flush` changes nothing, and points that are absurdly far apart give NaN."""
    given: dict[Node, str] = field(default_factory=dict)
    """Where to find the values that other routines have computed."""

    @property
    def operations(self) -> int:
        """Arithmetic operations, without exp, and without changes of sign, which are free."""
        stores = sum(n.value != 0 for n in self.results.values()) if self.adds_to_results else 0
        free = ("neg", "exp") if self.flushes else ("neg", "exp", "flush")
        return stores + sum(node.op not in free for node in self.nodes)


@dataclass(frozen=True)
class Program:
    constants: list[Node]
    """The values that depend on the hyperparameters alone: the array `c`."""
    staged: list[Node]
    """What the product knows of a pair before it looks at weights: the array `e`, exp first."""
    features: int
    """How many values a point carries beside its coordinates."""
    routines: dict[str, Routine]
    """By the name of their place in `kernel.c.in`."""
    adjoints: int
    """How many constants the gradient is first taken with respect to: the array `d`."""
    weights: int
    product_method: str
    unshared_operations: int
    """What `entries` would cost if only the base kernel and its argument were shared."""


def lower(covariance: Covariance) -> Program:
    product = cheapest_product(covariance)
    K = covariance.entries
    entries = {f"K[{a}][{b}]": entry for a, row in enumerate(K) for b, entry in enumerate(row)}
    staged = _staged(_both_ways(product))
    exponents = [node.args[0] if node.op == "exp" else node for node in staged]
    forward, backward = _array("sx", product.forward), _array("sz", product.backward)
    routines = {
        "entries": _for_pairs(entries),
        "approach": _without_flushes(_array("e", exponents)),
        "pair": _for_pairs(forward, staged, adds=True),
        "pair_both": _for_pairs(forward | backward, staged, adds=True),
    }
    features, places = _features(routines.values(), covariance.x, covariance.z)
    for_points = {
        "features": features,
        "variances": _array("out", covariance.variances),
        "mean": _array("out", covariance.mean),
        "basis": _array("out", covariance.basis),
        "spread": _array("g", product.spread),
        "collect": _array("out", product.collect),
    }
    routines = {name: replace(r, given=r.given | places) for name, r in routines.items()}
    routines |= {name: Routine(_schedule(r.values()), r) for name, r in for_points.items()}
    gradients, chain, leaves = _gradients(covariance)
    routines |= gradients
    constants = _borrowed(routines.values(), _is_constant)
    places = _places("c", constants)
    routines = {name: replace(r, given=r.given | places) for name, r in routines.items()}
    routines["constants"] = Routine(behind(constants), _array("c", constants))
    routines["chain"] = chain
    product_facts = len(product.spread), product.method, _unshared(routines["entries"])
    return Program(constants, staged, len(features), routines, leaves, *product_facts)


def cheapest_product(covariance: Covariance) -> Product:
    return min(covariance.products, key=lambda product: _both_ways(product).operations)


def _gradients(covariance: Covariance) -> tuple[dict[str, Routine], Routine, int]:
    """The routines that add derivatives with respect to constants to `d`, the one that carries
    `d` over to the hyperparameters, and the length of `d`."""
    graph, entries = covariance.x[0].graph, [entry for row in covariance.entries for entry in row]
    seeds = {
        "entries_gradient": zip(entries, graph.inputs("G", len(entries)), strict=True),
        "mean_gradient": zip(covariance.mean, graph.inputs("w", len(covariance.mean)), strict=True),
    }
    found = {name: adjoints(pairs, _is_constant) for name, pairs in seeds.items()}
    leaves = list(dict.fromkeys(leaf for own in found.values() for leaf in own))
    places, routines = _places("d", leaves), {}
    for name, own in found.items():
        results = {places[leaf]: adjoint for leaf, adjoint in own.items()}
        routines[name] = Routine(_schedule(own.values()), results, name == "entries_gradient", True)
    outer = adjoints(zip(leaves, graph.inputs("d", len(leaves)), strict=True), lambda n: not n.args)
    gradient = [outer.get(h, graph.number(0)) for h in covariance.h]
    return routines, Routine(behind(gradient), _array("out", gradient)), len(leaves)


def _features(
    routines: Iterable[Routine], x: Sequence[Node], z: Sequence[Node]
) -> tuple[dict[str, Node], dict[Node, str]]:
    """What the routines need of one point alone, as functions of x, and where they find it."""
    as_x, places = dict(zip(z, x, strict=True)), {}
    index: dict[Node, int] = {}
    for node in _borrowed(routines, _is_feature):
        position = index.setdefault(node.graph.replace(node, as_x), len(x) + len(index))
        places[node] = f"{'x' if 'x' in node.arrays else 'z'}[{position}]"
    return {f"x[{position}]": node for node, position in index.items()}, places


def _staged(pair: Routine) -> list[Node]:
    """The exponentials, then the values from before them that the rest of `pair` uses."""
    early = set(behind(node for node in pair.nodes if node.op in ("exp", "flush"))) & {*pair.nodes}
    late = (node for node in pair.nodes if node not in early)
    used = {*pair.results.values(), *(arg for node in late for arg in node.args)}
    carried = (node for node in early & used if "z" in node.arrays)
    return sorted(carried, key=lambda node: (node.op != "exp", node.index))


def _for_pairs(
    results: Mapping[str, Node], staged: Sequence[Node] = (), adds: bool = False
) -> Routine:
    given = _places("e", staged)
    nodes = behind(results.values(), lambda n: n in given or _is_constant(n) or _is_feature(n))
    return Routine(nodes, dict(results), True, adds, given=given)


def _without_flushes(results: Mapping[str, Node]) -> Routine:
    """They would take a tenth of a product's time. The runtime repeats a product that has NaN."""
    routine, needed = _for_pairs(results), set(results.values())
    for node in reversed(routine.nodes):
        if node in needed:
            needed.update(node.args[:1] if node.op == "flush" else node.args)
    return replace(routine, nodes=[n for n in routine.nodes if n in needed], flushes=False)


def _places(name: str, nodes: Sequence[Node]) -> dict[Node, str]:
    return {node: place for place, node in _array(name, nodes).items()}


def _both_ways(product: Product) -> Routine:
    return _for_pairs(_array("sx", product.forward) | _array("sz", product.backward), adds=True)


def _array(name: str, nodes: Sequence[Node]) -> dict[str, Node]:
    return {f"{name}[{i}]": node for i, node in enumerate(nodes)}


def _is_constant(node: Node) -> bool:
    return node.arrays == _HYPERPARAMETERS and node.op != "neg"


def _is_feature(node: Node) -> bool:
    return bool(node.args) and node.op != "neg" and node.arrays - _HYPERPARAMETERS in ({"x"}, {"z"})


def _schedule(results: Iterable[Node]) -> list[Node]:
    return behind(results, _is_constant)


def _borrowed(routines: Iterable[Routine], kind: Callable[[Node], bool]) -> list[Node]:
    """The values of one kind that the routines use."""
    used: set[Node] = set()
    for routine in routines:
        used.update(routine.results.values(), *(node.args for node in routine.nodes))
    return sorted(filter(kind, used), key=lambda node: node.index)


def _unshared(routine: Routine) -> int:
    cost: Counter[Node] = Counter()
    atoms = []
    for node in routine.nodes:
        if node.op not in ARITHMETIC:
            atoms.append(node)
        else:
            cost[node] = (node.op != "neg") + sum(cost[arg] for arg in node.args)
    once = _for_pairs(_array("e", atoms)).operations
    return once + sum(cost[node] for node in routine.results.values())
