"""The compiler's findings as text, JSON and LaTeX."""

import json

from lcgpc.algebra.latex import Latex
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation
from lcgpc.analysis import Analysis
from lcgpc.codegen.lower import Program

_RING = "polynomial"


def as_text(analysis: Analysis) -> str:
    """Sections of a system file, with everything else as comments."""
    found = analysis.parametrization
    lines = [f"# {verdict(analysis)}"]
    if not found.complete:
        lines.append("# B adds these equations, which do not follow from the system:")
        lines += [f"#{line}" for line in _added(analysis)]
    lines += [f"# Except where {case.where}: there {case.reason}." for case in analysis.exceptional]
    return "\n".join([*lines, f"ring: {_RING}", *parametrization_lines(analysis)])


def as_json(analysis: Analysis) -> str:
    found, notation = analysis.parametrization, Notation(analysis.system.ring)

    def entries(M: OperatorMatrix) -> list[list[str]]:
        return [[notation.operator(entry) for entry in row] for row in M.rows]

    content = {"parametrizable": found.complete, "ring": _RING}
    return json.dumps(content | {"B": entries(found.B), "A_prime": entries(found.A_prime)})


def as_latex(analysis: Analysis) -> str:
    found, latex = analysis.parametrization, Latex(analysis.system.ring)
    unknowns = ", ".join(map(latex.name, analysis.system.unknowns))
    matrices = {"A": analysis.system.A, "B": found.B, "A'": found.A_prime}
    lines = [f"% {verdict(analysis)}", rf"\[ f = ({unknowns})^\top \]"]
    return "\n".join(lines + [rf"\[ {name} = {latex.matrix(M)} \]" for name, M in matrices.items()])


def verdict(analysis: Analysis) -> str:
    found = analysis.parametrization
    latents = f"{found.B.width} latent function{'s' * (found.B.width != 1)}"
    if found.complete:
        reach = f"B gives every solution from {latents}"
        return f"Parametrizable: {reach if found.B.width else 'the only solution is zero'}."
    reach = f"B gives only some solutions, from {latents}"
    return f"Not parametrizable: {reach if found.B.width else 'B gives only the zero solution'}."


def parametrization_lines(analysis: Analysis) -> list[str]:
    system, latents = analysis.system, analysis.latents
    if not latents:
        return []
    rows = zip(system.unknowns, analysis.parametrization.B.rows, strict=True)
    lines = [f"  {name} = {Notation(system.ring).applied(row, latents)}" for name, row in rows]
    return [f"latents: {', '.join(latents)}", "parametrization:", *lines]


def refusal(analysis: Analysis) -> str:
    """Why a system that is not parametrizable is not compiled."""
    remedy = (
        "If your solution obeys them too, compile with --parametrizable-part "
        "(parametrizable_part=True in Python)."
        if analysis.parametrization.B.width
        else "That leaves only zero, which is all that --parametrizable-part would compile."
    )
    return "\n".join(
        [
            f"{analysis.system.source.name}: the system is not parametrizable. "
            "A prior from B = rker(A) would add these equations:",
            *_added(analysis),
            remedy,
            "An unknown source term in each equation makes any system parametrizable.",
        ]
    )


def operation_counts(program: Program) -> list[str]:
    routines = program.routines
    entries = routines["entries"].results.values()
    one, both = (
        routines["approach"].operations + routines[r].operations for r in ("pair", "pair_both")
    )
    return [
        "Operations for a pair of points, beside one exp:",
        f"  Gram block  {routines['entries'].operations} "
        f"({program.unshared_operations} without CSE), "
        f"for {sum(entry.value != 0 for entry in entries)} non-zero entries of {len(entries)}",
        f"  product     {one} ({both} for both directions), {program.product_method}",
    ]


def _added(analysis: Analysis) -> list[str]:
    notation, unknowns = Notation(analysis.system.ring), analysis.system.unknowns
    return [
        f"  {notation.applied(row, unknowns)} = 0" for row in analysis.parametrization.added.rows
    ]
