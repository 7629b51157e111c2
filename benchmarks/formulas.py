"""Any system's arithmetic as Python source, for the peers.

A peer gets the very operations that the compiler found, with the constants folded in. So only the
execution is compared, and no peer is held back by a clumsy formula.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from types import ModuleType
from typing import Any

import numpy as np

from benchmarks.peers import Array
from lcgpc.codegen.lower import cheapest_product
from lcgpc.compiler import analyse
from lcgpc.covariance.pushforward import push_forward
from lcgpc.expressions.graph import Node, behind
from lcgpc.limits import Limits
from lcgpc.syntax.source import Source
from lcgpc_runtime.priors import hyper

_FORMS = {"neg": "-{}", "add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} / {}"}
_FORMS |= {"exp": "exp({})", "sqrt": "sqrt({})", "flush": "{}"}


@dataclass(frozen=True)
class Code:
    """Statements in x0, x1, ..., z0, ... and gz0, ..., and the names or numbers that result."""

    lines: list[str]
    results: list[str]

    def run(self, library: Any, **arrays: Sequence[Any]) -> list[Any]:
        """With the `exp` and `sqrt` of `library`."""
        scope = {f"{name}{i}": item for name, own in arrays.items() for i, item in enumerate(own)}
        scope |= {"exp": library.exp, "sqrt": library.sqrt}
        exec("\n".join([*self.lines, f"results = [{', '.join(self.results)}]"]), scope)
        return list(scope["results"])


class Formulas:
    def __init__(self, text: str, module: ModuleType, settings: Mapping[str, Any]) -> None:
        analysis = analyse(Source.from_text(text), Limits())
        manifest = module.GaussianProcess.get_prior().manifest
        covariance = push_forward(analysis.kernel, analysis.mean, [], analysis.system.width)
        product = cheapest_product(covariance)
        self._h = hyper.read(manifest, **settings).completed(manifest).packed(manifest).tolist()
        self.d, self.outputs = len(manifest.coordinates), len(manifest.outputs)
        self.entries = self._code([entry for row in covariance.entries for entry in row])
        self.pair = self._code(product.forward)
        self._spread, self._collect = self._code(product.spread), self._code(product.collect)

    def spread(self, X: Array, W: Array) -> Array:
        """(weights, n)."""
        return np.array(self._spread.run(np, z=list(X.T), w=list(W.T)))

    def collect(self, X: Array, sums: Array) -> Array:
        return np.column_stack(self._collect.run(np, x=list(X.T), s=list(sums)))

    def _code(self, results: Sequence[Node]) -> Code:
        texts: dict[Node, str] = {}

        def text(node: Node) -> str:
            if isinstance(node.value, Fraction):
                return f"({float(node.value)})"
            name, _, index = str(node.value).rstrip("]").partition("[")
            return texts.get(node) or (f"({self._h[int(index)]})" if name == "h" else name + index)

        lines = []
        for node in behind(results):
            formula = _FORMS[node.op].format(*map(text, node.args))
            if node.arrays <= {"h"}:
                texts[node] = f"({eval(formula, vars(math).copy())})"
            else:
                texts[node] = f"t{node.index}"
                lines.append(f"t{node.index} = {formula}")
        return Code(lines, [*map(text, results)])
