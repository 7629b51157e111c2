"""Writes a `Program` as C."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from lcgpc.algebra.functions import ELEMENTARY
from lcgpc.codegen.lower import Program, Routine
from lcgpc.codegen.spelling import Text, arithmetic, spell
from lcgpc.expressions.graph import ARITHMETIC, Node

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


def bodies(program: Program, comments: Mapping[str, str]) -> dict[str, str]:
    """The body of each routine. `comments` go beside the results that they name."""
    return {n: _body(routine, _ARGUMENTS[n], comments) for n, routine in program.routines.items()}


def _body(routine: Routine, arguments: tuple[str, ...], comments: Mapping[str, str]) -> str:
    def is_vector(node: Node) -> bool:
        return routine.vectors and bool(node.arrays & _VECTOR_ARRAYS)

    variables, results = spell(routine, lambda node, args: _operation(node, args, is_vector(node)))
    statements = [
        (f"const {'vec' if is_vector(node) else 'double'} {name} = {code};", "")
        for node, name, code in variables
    ]
    for target, node in routine.results.items():
        if node.value != 0 or not routine.adds_to_results:
            value = _stored(target, node, results[target], routine.adds_to_results)
            statements.append((f"{target} = {value};", comments.get(target, "")))
    words = set(re.findall(r"\w+", " ".join(code for code, _ in statements)))
    if unused := [f"(void){name};" for name in arguments if name not in words]:
        statements.insert(0, (" ".join(unused), ""))
    return "\n".join(_line(*statement) for statement in statements)


def _stored(target: str, node: Node, text: Text, adds: bool) -> str:
    if adds:  # Not `+=`: continuing the sum lets every term become one fused multiply-add.
        return f"{target} - {text.code[1:]}" if text.code[0] == "-" else f"{target} + {text.code}"
    needs_lanes = target.startswith(("K", "e")) and not node.arrays & _VECTOR_ARRAYS
    return f"splat({text.code})" if needs_lanes else text.code


def _operation(node: Node, args: Sequence[Text], vector: bool) -> Text:
    if node.op in ARITHMETIC:
        return arithmetic(node.op, args)
    if vector and node.op in ("pow", *ELEMENTARY) and "x" not in node.arrays:  # a coefficient
        lanes = [
            a.code if n.arrays & _VECTOR_ARRAYS else f"splat({a.code})"
            for a, n in zip(args, node.args, strict=True)
        ]
        start = "each_pow(" if node.op == "pow" else f"each({node.op}, "
        return Text(f"{start}{', '.join(lanes)})")
    return Text(f"{'vec_' * vector}{node.op}({', '.join(arg.code for arg in args)})")


def _line(code: str, comment: str) -> str:
    indents: Any = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
    wrapped = textwrap.fill(code, 96, **indents, break_long_words=False, break_on_hyphens=False)
    return f"{wrapped}  // {comment}" if comment else wrapped
