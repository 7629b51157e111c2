"""The compiler's findings as text, JSON and LaTeX."""

import json
from itertools import compress, count

from lcgpc.algebra.coefficients import factors
from lcgpc.algebra.functions import written
from lcgpc.algebra.latex import Latex
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation
from lcgpc.analysis import Analysis
from lcgpc.constructions.parts import AROUND_HOLE
from lcgpc.syntax.reader import domain_line


def as_text(analysis: Analysis, residual: float = 0.0) -> str:
    """Sections of a system file, with everything else as comments. `residual` is that of a prior
    which is not exact."""
    notation = Notation(analysis.system.ring)
    lines = [verdict(analysis), f"ring: {_ring(analysis)}"]
    if not (analysis.parametrization.complete or analysis.method.replaces_B):
        lines += ["B adds these equations, which do not follow from the system:", *_added(analysis)]
    lines += [_method(analysis, residual)] * (not analysis.gap) + construction(analysis)
    lines += [f"Except where {case.where}: there {case.reason}." for case in analysis.exceptional]
    poles = filter(notation.ring.varies, factors(analysis.denominators))
    lines += [f"Not at points with {notation.polynomial(pole)} = 0." for pole in poles]
    return "\n".join([*(f"# {line}" for line in lines), *parametrization_lines(analysis)])


def as_json(analysis: Analysis, residual: float = 0.0) -> str:
    found, ring = analysis.parametrization, analysis.system.ring
    notation = Notation(ring)

    def entries(M: OperatorMatrix) -> list[list[str]]:
        return [[notation.operator(entry) for entry in row] for row in M.rows]

    content = {"parametrizable": analysis.parametrizable, "ring": ring.kind}
    content |= {"B": entries(found.B), "A_prime": entries(found.A_prime)}
    if lines := construction(analysis):
        content |= {"covered": not analysis.gap, "construction": "\n".join(lines)}
    if lines and not analysis.gap:
        content |= {"method": analysis.method.name, "exact": analysis.exact, "residual": residual}
    if analysis.C:
        content["C"] = entries(analysis.C)
    if ring.shifts:
        content["shifts"] = {s.name: notation.moved(s.axis, s.step) for s in ring.shifts}
    if analysis.system.B:
        content["complete"] = found.complete and not analysis.doubtful
    return json.dumps(content)


def as_latex(analysis: Analysis, residual: float = 0.0) -> str:
    found, ring = analysis.parametrization, analysis.system.ring
    latex = Latex(ring)
    formulas = [rf"f = ({', '.join(map(latex.name, analysis.system.unknowns))})^\top"]
    formulas += [
        rf"{latex.name(s.name)}\colon {latex.name(ring.coordinates[s.axis])} \mapsto "
        + latex.moved(s.axis, s.step)
        for s in ring.shifts
    ]
    matrices = {"A": analysis.system.A, "B": found.B, "A'": found.A_prime}
    formulas += [f"{name} = {latex.matrix(M)}" for name, M in matrices.items()]
    comments = [verdict(analysis), *[_method(analysis, residual)] * (not analysis.gap)]
    return "\n".join(
        [*(f"% {line}" for line in comments), *(rf"\[ {formula} \]" for formula in formulas)]
    )


def latex_lines(analysis: Analysis) -> list[str]:
    """What a notebook shows."""
    system, latex = analysis.system, Latex(analysis.system.ring)
    sides = map(latex.formula, system.g)
    lines = [
        f"{latex.applied(row, system.unknowns)} &= {g}"
        for row, g in zip(system.A.rows, sides, strict=True)
    ]
    return [*lines, f"B &= {latex.matrix(analysis.parametrization.B)}"]


def verdict(analysis: Analysis) -> str:
    found, system = analysis.parametrization, analysis.system
    latents = f"{found.B.width} latent function{'s' * (found.B.width != 1)}"
    if not system.has_equations:
        return f"The given B, with {latents}; there are no equations to check it against."
    B = "the given B" if system.B else "B"
    if not found.B.width:
        reach = "the only solution is zero" if found.complete else "B gives only the zero solution"
    elif analysis.doubtful:
        reach = f"{B} does not generate rker(A), and may give only some solutions, from {latents}"
    else:
        which = "every solution" if found.complete else "only some solutions,"
        reach = f"{B} gives {which} from {latents}"
    return f"{'Parametrizable' if analysis.parametrizable else 'Not parametrizable'}: {reach}."


def _method(analysis: Analysis, residual: float) -> str:
    what = "the equations" + " and the boundary conditions" * bool(analysis.system.boundary)
    how = "exactly" if analysis.exact else f"to a residual of {residual:.1e} of their terms"
    return f"Construction: {analysis.method.name}. The prior meets {what} {how}."


def construction(analysis: Analysis) -> list[str]:
    """What joins B in the prior."""
    system, part, lines = analysis.system, analysis.finite, []
    if analysis.gap:
        lines = [f"No construction covers the rest: {analysis.gap}."]
        if not (system.domain or system.outputs_use_latents):
            lines += [
                "It needs a domain. Add this line, with the region of interest:",
                f"  {domain_line(system.ring)}",
            ]
        return lines
    if analysis.C:
        rows = (", ".join(map(Notation(system.ring).operator, row)) for row in analysis.C.rows)
        lines.append(f"For the boundary, B is that of the equations times [{'; '.join(rows)}].")
    lines += [analysis.construction] * bool(analysis.construction)
    if analysis.method.replaces_B and analysis.latents:
        lines += _definitions(analysis)
    names = ", ".join(system.unknowns)
    for field in part.fields if part else ():
        lines.append(f"  ({names}) = ({', '.join(map(written, field))})")
    if any(mean := analysis.mean[: len(system.unknowns)]) and not system.mean:
        solution = ", ".join(map(written, mean))
        lines.append(f"The mean is the particular solution ({names}) = ({solution}).")
    return lines


def warnings(analysis: Analysis) -> list[str]:
    """What a user who never looks at the verdict must still learn."""
    if not analysis.latents:
        return [] if analysis.finite else ["B is zero, so this prior has no variance."]
    if idle := [term for term in analysis.kernel.terms if not any(term.B.entries())]:
        name = "*".join(factor.name for factor in idle[0].factors)
        return [f"the term {name} of the kernel adds nothing: B turns its draws into zero."]
    if analysis.construction == AROUND_HOLE:
        return [AROUND_HOLE[0].lower() + AROUND_HOLE[1:]]
    completed = analysis.construction and not analysis.system.boundary
    if analysis.system.B and not (analysis.parametrization.complete or completed):
        added = "; ".join(line.strip() for line in _added(analysis))
        return [f"the parametrization covers only part of the solutions: it adds {added}."]
    if analysis.doubtful:
        return [
            "the parametrization may cover only part of the solutions: it is less than rker(A)."
        ]
    return []


def _ring(analysis: Analysis) -> str:
    """The smallest ring that holds A and B, such as `polynomial, Q[x, y]<dx, dy>`."""
    ring = analysis.system.ring
    entries = [*analysis.system.A.entries(), *analysis.parametrization.B.entries()]
    used = {name for a in entries for p in a for name in compress(ring.generators, p)}
    shifts = [shift for shift in ring.shifts if shift.name in used]
    operators = [name for name in ring.generators if name in used]
    operators += [f"{shift.name}^-1" for shift in shifts if shift.invertible]
    varying, text = not ring.is_constant(*entries), "Q"
    occurring = {
        i
        for a in entries
        for c in a.values()
        for p in (*c.numer, *c.denom)
        for i in compress(count(), p)
    }
    variables = ring.variables if ring.rational else ring.variables[: ring.fixed]
    named = {i for i, v in enumerate(variables) if v.is_Symbol and v.name not in ring.covariates}
    if scalars := [written(v) for i, v in enumerate(variables) if i in named or i in occurring]:
        text += f"({', '.join(scalars)})"
    if varying and not ring.rational:
        text += f"[{', '.join(ring.coordinates)}]"
    if operators:
        text += ("<{}>" if varying or ring.rational else "[{}]").format(", ".join(operators))
    steps = (f"{s.name} = {Notation(ring).moved(s.axis, s.step)}" for s in shifts)
    return ", ".join([ring.kind, text, *steps])


def parametrization_lines(analysis: Analysis) -> list[str]:
    """None if the latents are not free functions, so that a file could not hold them."""
    if not analysis.latents or analysis.method.replaces_B:
        return []
    return [f"latents: {', '.join(analysis.latents)}", "parametrization:", *_definitions(analysis)]


def _definitions(analysis: Analysis) -> list[str]:
    notation, rows = Notation(analysis.system.ring), analysis.outputs.rows
    pairs = zip(analysis.system.unknowns, rows, strict=False)
    return [f"  {name} = {notation.applied(row, analysis.latents)}" for name, row in pairs]


def refusal(analysis: Analysis) -> str:
    """Why a system that is not parametrizable is not compiled."""
    if analysis.parametrization.complete:
        return "\n".join(
            [f"{analysis.system.source.name}: B cannot be used.", *construction(analysis)]
        )
    remedy = (
        "If your solution obeys them too, compile with --parametrizable-part "
        "(parametrizable_part=True in Python)."
        if analysis.parametrization.B.width
        else "That leaves only zero, which is all that --parametrizable-part would compile."
    )
    verdict = f"{analysis.system.source.name}: the system is not parametrizable. "
    verdict += "A prior from B = rker(A) would add these equations:"
    always = "An unknown source term in each equation makes any system parametrizable."
    return "\n".join([verdict, *_added(analysis), remedy, always, *construction(analysis)])


def _added(analysis: Analysis) -> list[str]:
    notation, unknowns = Notation(analysis.system.ring), analysis.system.unknowns
    rows = analysis.parametrization.added.rows
    return [f"  {notation.applied(row, unknowns)} = 0" for row in rows]
