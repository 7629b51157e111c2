"""Writes a `Program` as C."""

import re
import textwrap
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from lcgpc.algebra.functions import ELEMENTARY
from lcgpc.codegen.lower import Program, Routine
from lcgpc.expressions.graph import Node

_VECTOR_ARRAYS = frozenset(["z", "gz", "G"])  # These hold one point in each SIMD lane.
_ARGUMENTS = {
    "constants": ("h", "c"),
    "entries": ("c", "x", "z"),
    "features": ("c", "x"),
    "variances": ("c", "x"),
    "mean": ("c", "x"),
    "basis": ("c", "x", "out"),
    "spread": ("c", "z", "w"),
    "approach": ("c", "x", "z", "e"),
    "pair": ("c", "x", "z", "e", "gz", "sx"),
    "pair_both": ("c", "x", "z", "e", "gx", "gz", "sx", "sz"),
    "collect": ("c", "x", "s"),
    "entries_gradient": ("c", "x", "z", "G", "d"),
    "mean_gradient": ("c", "x", "w", "d"),
    "chain": ("h", "d", "out"),
}
_SUM, _PRODUCT, _ATOM = range(3)
_LONGEST_EXPRESSION = 160


class _Text(NamedTuple):
    code: str
    precedence: int = _ATOM
    negated: str = ""
    """For a sum, its negative without brackets around it."""

    def at(self, precedence: int) -> str:
        return self.code if self.precedence >= precedence else f"({self.code})"

    def __neg__(self) -> "_Text":
        if self.precedence == _SUM:
            return _Text(self.negated, _SUM, self.code)
        return _Text(f"-{self.code}", _PRODUCT)


def bodies(program: Program, comments: Mapping[str, str]) -> dict[str, str]:
    """The body of each routine. `comments` go beside the results that they name."""
    return {n: _body(routine, _ARGUMENTS[n], comments) for n, routine in program.routines.items()}


def _body(routine: Routine, arguments: tuple[str, ...], comments: Mapping[str, str]) -> str:
    uses = Counter(routine.results.values())
    idle = {node for node in routine.nodes if node.op == "flush" and not routine.flushes}
    for node in reversed(routine.nodes):  # A negation is never stored, so its uses pass through.
        for arg in node.args[: 1 if node in idle else None]:
            uses[arg] += uses[node] if node.op == "neg" or node in idle else 1
    texts = {node: _Text(place) for node, place in routine.given.items()}
    statements, temporaries, repeats = [], 0, Counter[str | None]()
    named = [node for node in routine.given if uses[node] and node in node.graph.names]
    for node in (*named, *routine.nodes):
        if node in idle:
            texts[node] = texts[node.args[0]]
            continue
        vector = routine.vectors and bool(node.arrays & _VECTOR_ARRAYS)
        text, name = texts.get(node) or _expression(node, texts, vector), node.graph.names.get(node)
        if node.op != "neg" and (name or uses[node] > 1 or len(text.code) > _LONGEST_EXPRESSION):
            if name is None:
                name, temporaries = f"t{temporaries}", temporaries + 1
            name += f"_at{repeats[name] + 1}" if repeats[name] else ""
            repeats[node.graph.names.get(node)] += 1
            statements.append((f"const {'vec' if vector else 'double'} {name} = {text.code};", ""))
            text = _Text(name)
        texts[node] = text
    for target, node in routine.results.items():
        if node.value != 0 or not routine.adds_to_results:
            value = _stored(target, node, _known(node, texts), routine.adds_to_results)
            statements.append((f"{target} = {value};", comments.get(target, "")))
    words = set(re.findall(r"\w+", " ".join(code for code, _ in statements)))
    if unused := [f"(void){name};" for name in arguments if name not in words]:
        statements.insert(0, (" ".join(unused), ""))
    return "\n".join(_line(*statement) for statement in statements)


def _stored(target: str, node: Node, text: _Text, adds: bool) -> str:
    if adds:  # Not `+=`: continuing the sum lets every term become one fused multiply-add.
        return f"{target} - {text.code[1:]}" if text.code[0] == "-" else f"{target} + {text.code}"
    needs_lanes = target.startswith(("K", "e")) and not node.arrays & _VECTOR_ARRAYS
    return f"splat({text.code})" if needs_lanes else text.code


def _known(node: Node, texts: Mapping[Node, _Text]) -> _Text:
    if node in texts:
        return texts[node]
    return _Text(repr(float(node.value)) if isinstance(node.value, Fraction) else str(node.value))


def _expression(node: Node, texts: Mapping[Node, _Text], vector: bool) -> _Text:
    args = [_known(arg, texts) for arg in node.args]
    if node.op == "neg":
        return -args[0]
    if node.op in ("add", "sub"):
        (left, right), (sign, opposite) = args, "+-" if node.op == "add" else "-+"
        term = right.at(_PRODUCT)
        return _Text(f"{left.code} {sign} {term}", _SUM, f"{(-left).code} {opposite} {term}")
    if node.op in ("mul", "div"):
        sign = "*" if node.op == "mul" else "/"
        return _Text(args[0].at(_PRODUCT) + sign + args[1].at(_ATOM), _PRODUCT)
    if vector and node.op in ("pow", *ELEMENTARY) and "x" not in node.arrays:  # a coefficient
        lanes = [
            a.code if n.arrays & _VECTOR_ARRAYS else f"splat({a.code})"
            for a, n in zip(args, node.args, strict=True)
        ]
        start = "each_pow(" if node.op == "pow" else f"each({node.op}, "
        return _Text(f"{start}{', '.join(lanes)})")
    return _Text(f"{'vec_' * vector}{node.op}({', '.join(arg.code for arg in args)})")


def _line(code: str, comment: str) -> str:
    indents: Any = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
    wrapped = textwrap.fill(code, 96, **indents, break_long_words=False, break_on_hyphens=False)
    return f"{wrapped}  // {comment}" if comment else wrapped
