"""Writes a module's `arrays.py`: the covariance as Python against the array API."""

import json
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from string import Template

from lcgpc.algebra.functions import ELEMENTARY
from lcgpc.analysis import Analysis
from lcgpc.codegen.conditions import conditions
from lcgpc.codegen.lower import Program, Routine
from lcgpc.codegen.manifest import covariates_needed
from lcgpc.codegen.spelling import Text, arithmetic, spell
from lcgpc.expressions.graph import ARITHMETIC, Node, behind
from lcgpc_runtime.native.manifest import Slot

_TEMPLATES = Path(__file__).with_name("python")
_STANDARD = {*ELEMENTARY, "log1p"} - {"atan"}  # NumPy 1 has only `arctan`.
_WIDTH = 100


def array_module(
    analysis: Analysis, program: Program, notes: Sequence[str], fingerprint: int
) -> str:
    """`notes` go in a comment. Users' names appear only in comments and in strings."""
    system, outputs, part = analysis.system, analysis.output_names, analysis.finite
    if part and not part.fields:
        return _filled("refusal.py.in", fingerprint=fingerprint, message=_refusal(analysis))
    ring, routines = system.ring, program.routines
    needs = [[ring.covariates[i] for i in own] for own in covariates_needed(system)]
    return _filled(
        "arrays.py.in",
        fingerprint=fingerprint,
        notes="\n".join(f"# {line}".rstrip() for line in notes),
        coordinates=_literal(ring.coordinates),
        covariates=_literal(system.covariates),
        used=_literal(ring.covariates),
        outputs=_literal(dict(zip(outputs, needs, strict=True))),
        latents=_literal(analysis.latents),
        parameters=_literal(system.defaults),
        slots="\n".join(f"    {_slot(analysis, slot)}," for slot in analysis.kernel.slots),
        entries=_matrix([*routines["entries"].results.values()], outputs),
        basis=_matrix([*routines["basis"].results.values()], outputs),
        conditions=_conditions(analysis),
    )


def _filled(template: str, **values: object) -> str:
    return Template((_TEMPLATES / template).read_text(encoding="utf-8")).substitute(values)


def _refusal(analysis: Analysis) -> str:
    remedy = "Use `gram`, and `fit` to estimate the settings."
    if analysis.latents:
        remedy = "Use `gram`, or compile with --parametrizable-part to leave out those solutions."
    cause = f"array_gram cannot cover the finite part of this prior ({analysis.method.name})."
    return _literal(f"{cause}\n{remedy}")


def _slot(analysis: Analysis, slot: Slot) -> str:
    above = None if slot.key == "variance" else 0.0
    noise = next((use for use in analysis.system.noise if use.name == slot.factor), None)
    if noise:
        above = noise.term.settings[slot.key].above
    texts = ", ".join(map(_literal, (slot.name, slot.factor, slot.key, slot.labels)))
    return f"Slot({texts}, plain={slot.is_plain}, above={above})"


def _literal(value: object) -> str:
    """For None, or for text and numbers in lists and dicts, which JSON writes as Python does."""
    return "None" if value is None else json.dumps(value, ensure_ascii=False)


def _matrix(nodes: Sequence[Node], outputs: Sequence[str]) -> str:
    """The body of a function that returns a row of the nodes for each output."""
    lines, results = _computed(nodes)
    if not nodes:
        return "    return []"
    lines.append("    return [")
    for output in outputs:
        row = [f"{next(results)}," for _ in range(len(nodes) // len(outputs))]
        lines += [f"        [  # {output}", *(_wrapped(entry, 12) for entry in row), "        ],"]
    return "\n".join([*lines, "    ]"])


def _conditions(analysis: Analysis) -> str:
    if not (found := [*conditions(analysis)]):
        return "    return []"
    lines, results = _computed([term for own in found for terms in own.sums for term in terms])
    lines.append("    return [")
    for kind, of_points, message, sums in found:
        lists = ", ".join(f"[{', '.join(next(results) for _ in terms)}]" for terms in sums)
        lines += [
            f"        Condition({_literal(kind)}, of_points={of_points},",
            _wrapped(f"sums=[{lists}],", 12),
            f"            message={_literal(message)}),",
        ]
    return "\n".join([*lines, "    ]"])


def _computed(results: Iterable[Node]) -> tuple[list[str], Iterator[str]]:
    """Assignments, and an expression for each result. What depends on the settings alone comes
    first, then what depends on one point: broadcasting keeps those arrays small."""
    numbered = {str(i): node for i, node in enumerate(results)}
    nodes = sorted(behind(numbered.values()), key=lambda node: len(node.arrays & {"x", "z"}))
    variables, texts = spell(Routine(nodes, numbered), _operation)
    lines = []
    for _, name, code in variables:
        line = f"    {name} = {code}"
        lines.append(line if len(line) <= _WIDTH else f"    {name} = (\n{_wrapped(code, 8)}\n    )")
    return lines, (text.code for text in texts.values())


def _operation(node: Node, args: Sequence[Text]) -> Text:
    guard, listed = node.graph.guards.get(node), ", ".join(arg.code for arg in args)
    if node.op in ARITHMETIC:
        text = arithmetic(node.op, args)
        return Text(f"_{guard}(xp, {text.code})") if guard else text
    if not node.arrays:  # PyTorch's functions take no plain numbers.
        return Text(f"math.{node.op}({listed})")
    if node.op == "pow":
        return Text(f"pow({listed})")
    if node.op in _STANDARD and not guard:
        return Text(f"xp.{node.op}({listed})")
    return Text(f"_{guard or node.op}(xp, {listed})")


def _wrapped(code: str, indent: int) -> str:
    if indent + len(code) <= _WIDTH:
        return " " * indent + code
    lines = textwrap.wrap(code, _WIDTH - indent, break_long_words=False, break_on_hyphens=False)
    return "\n".join(" " * indent + line for line in lines)
