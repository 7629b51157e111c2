"""What the runtime must know of a system, as plain data; `lcgpc_runtime.manifest` reads it."""

from dataclasses import asdict

from lcgpc.algebra.coefficients import Coefficient, Polynomial, factors
from lcgpc.algebra.notation import Notation
from lcgpc.analysis import Analysis
from lcgpc.covariance.structure import Term
from lcgpc.mean import conditions_on_constants
from lcgpc.report import latex_lines, parametrization_lines, warnings
from lcgpc_runtime.manifest import FORMAT_VERSION

HEADERS = ("kernel.h", "simd.h", "functions.h", "points.h", "gram.h", "product.h")


def manifest(analysis: Analysis) -> dict[str, object]:
    system, names = analysis.system, analysis.output_names
    ring, notation = system.ring, Notation(system.ring)
    poles: dict[Polynomial, str] = {}
    for denominator in analysis.denominators:
        for factor in filter(ring.varies, factors([denominator])):
            poles.setdefault(factor, notation.polynomial(denominator))
    return {
        "format_version": FORMAT_VERSION,
        "sources": ["kernel.c", *HEADERS],
        "coordinates": ring.coordinates,
        "outputs": names,
        "unknowns": len(system.unknowns),
        "latents": analysis.latents,
        "parameters": system.defaults,
        "hyperparameters": [*map(asdict, analysis.kernel.slots)],
        "terms": [*map(_term, analysis.kernel.terms)],
        "parametrization": "\n".join(parametrization_lines(analysis)),
        "latex": latex_lines(analysis),
        "shifts": {shift.name: notation.moved(shift.axis, shift.step) for shift in ring.shifts},
        "B": [[*map(notation.operator, row)] for row in analysis.outputs.rows],
        "warnings": warnings(analysis),
        "varying": not all(ring.is_constant(*t.B.entries()) for t in analysis.kernel.terms),
        "poles": [{"denominator": text, "factor": _terms(p)} for p, text in poles.items()],
        "on_constants": [
            {
                "equation": f"{notation.applied(row, names)} = 0",
                "coefficients": [*map(_terms, condition)],
            }
            for row, condition in conditions_on_constants(system, analysis.outputs)
        ],
        "exceptional": [
            {
                "where": case.where,
                "reason": case.reason,
                "vanishing": [*map(_terms, case.vanishing)],
            }
            for case in analysis.exceptional
        ],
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
    symbol = [(a, j, _quotient(c), powers, shifts.index(s)) for a, j, c, powers, s in entries]
    orders = {
        f: [sum(powers[i] for i in f.axes) for *_, powers, _ in entries] for f in term.factors
    }
    return {
        "factors": [
            {"name": f.name, "kind": f.kind, "axes": f.axes, "order": max(orders[f], default=0)}
            for f in term.factors
        ],
        "latents": term.latents,
        "moves": [[*map(_quotient, ring.displacement(own))] for own in shifts],
        "symbol": symbol if ring.is_constant(*B.entries()) else [],
    }


def _quotient(c: Coefficient) -> tuple[object, object]:
    return _terms(c.numer), _terms(c.denom)


def _terms(polynomial: Polynomial) -> list[tuple[int, tuple[int, ...]]]:
    return [(int(number), powers) for powers, number in polynomial.terms()]
