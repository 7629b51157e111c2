"""What the runtime must know of a system, as plain data for its `Manifest`."""

from dataclasses import asdict

from lcgpc.algebra.coefficients import Polynomial, factors
from lcgpc.algebra.export import as_quotient, as_terms
from lcgpc.algebra.functions import written
from lcgpc.algebra.notation import Notation
from lcgpc.analysis import Analysis
from lcgpc.constructions.mean import conditions_on_constants, walls_on_constants
from lcgpc.constructions.regions import inequalities
from lcgpc.covariance.structure import Term
from lcgpc.report import latex_lines, parametrization_lines, warnings
from lcgpc.syntax.reader import System

HEADERS = ("kernel.h", "simd.h", "functions.h", "threads.h", "points.h", "gram.h", "product.h")


def manifest(analysis: Analysis) -> dict[str, object]:
    system, names = analysis.system, analysis.output_names
    ring, notation = system.ring, Notation(system.ring)
    part = analysis.finite
    beyond = system.domain or ring.functions or (part and part.version > 1)
    further: dict[str, object] = {"domain": inequalities(system)} if system.domain else {}
    further |= (readings := _readings(analysis))
    if part and part.fields and _is_movable(system) and not system.boundary:
        further["movable"] = True
    finite = part.manifest(system) if part else None
    return {
        "format_version": 2 if beyond or readings else 1,
        "sources": ["kernel.c", *HEADERS],
        "coordinates": ring.coordinates,
        "outputs": names,
        "unknowns": len(system.unknowns),
        "latents": analysis.latents,
        "parameters": system.defaults,
        "hyperparameters": [*map(asdict, analysis.kernel.slots)],
        "terms": [*map(_term, analysis.kernel.terms)],
        "finite": finite,
        "additions": {
            "mean": [*map(written, analysis.mean)],
            "basis": [*map(written, analysis.closed_forms())],
            "finite": finite,
            "parametrizable_part": analysis.part_only,
        },
        "parametrization": "\n".join(parametrization_lines(analysis)),
        "latex": latex_lines(analysis),
        "shifts": {shift.name: notation.moved(shift.axis, shift.step) for shift in ring.shifts},
        "B": [[*map(notation.operator, row)] for row in analysis.outputs.rows],
        "warnings": warnings(analysis),
        "varying": not all(ring.is_constant(*t.B.entries()) for t in analysis.kernel.terms),
        "poles": [{"denominator": d, "factor": as_terms(p)} for p, d in poles(analysis).items()],
        "on_constants": [
            {
                "equation": f"{notation.applied(row, names)} = 0",
                "coefficients": [*map(as_terms, condition)],
            }
            for row, condition in conditions_on_constants(system, analysis.outputs)
        ]
        + [
            {
                "equation": f"{notation.applied(wall.row, system.unknowns)} = 0 "
                f"on {notation.polynomial(wall.surface)} = 0",
                "coefficients": [*map(as_terms, condition)],
            }
            for wall, condition in walls_on_constants(system)
        ],
        "exceptional": [
            {
                "where": case.where,
                "reason": case.reason,
                "vanishing": [*map(as_terms, case.vanishing)],
            }
            for case in analysis.exceptional
        ],
    } | further


def poles(analysis: Analysis) -> dict[Polynomial, str]:
    """The factors of denominators that depend on the point, each with a denominator that has it."""
    ring = analysis.system.ring
    found: dict[Polynomial, str] = {}
    for denominator in analysis.denominators:
        for factor in filter(ring.varies, factors([denominator])):
            found.setdefault(factor, Notation(ring).polynomial(denominator))
    return found


def covariates_needed(system: System) -> list[list[int]]:
    """For each output, the places in `ring.covariates` of those in its coefficients."""
    declared = [sorted(system.ring.covariates_in(*row)) for row in system.C.rows]
    return [[] for _ in system.unknowns] + declared


def _is_movable(system: System) -> bool:
    return not system.ring.axes(
        *(c for M in (system.A, system.C) for a in M.entries() for c in a.values())
    )


def _readings(analysis: Analysis) -> dict[str, object]:
    system, ring = analysis.system, analysis.system.ring
    if not (system.covariates or system.noise):
        return {}
    width, rows = len(system.unknowns), system.C.rows
    needs = covariates_needed(system)
    carried = [
        (width + a, j, as_quotient(ring.on_one(entry)))
        for a in system.carried
        for j, entry in enumerate(rows[a])
        if ring.on_one(entry)
    ]
    return {
        "covariates": {"declared": system.covariates, "used": ring.covariates, "needs": needs},
        "carried": carried,
        "noise": [*map(asdict, system.noise)],
    }


def _term(term: Term) -> dict[str, object]:
    ring, B = term.B.ring, term.B
    entries = [
        (output, column, c, *ring.split(powers))
        for output, row in enumerate(B.rows)
        for column, entry in enumerate(row)
        for powers, c in entry.terms()
    ]
    shifts = sorted({own for *_, own in entries})
    symbol = [(a, j, as_quotient(c), powers, shifts.index(s)) for a, j, c, powers, s in entries]
    orders = {
        f: [sum(powers[i] for i in f.axes) for *_, powers, _ in entries] for f in term.factors
    }
    return {
        "factors": [
            {"name": f.name, "kind": f.kind, "axes": f.axes, "order": max(orders[f], default=0)}
            for f in term.factors
        ],
        "latents": term.latents,
        "moves": [[*map(as_quotient, ring.displacement(own))] for own in shifts],
        "symbol": symbol if ring.is_constant(*B.entries()) else [],
    }
