"""What the runtime must know of a system, as plain data; `lcgpc_runtime.manifest` reads it."""

from lcgpc.algebra.notation import Notation
from lcgpc.algebra.ring import Polynomial
from lcgpc.analysis import Analysis
from lcgpc_runtime.manifest import FORMAT_VERSION


def manifest(analysis: Analysis) -> dict[str, object]:
    system = analysis.system
    ring, notation = system.ring, Notation(system.ring)
    on_constants = []
    for row in system.A.rows:
        # Derivatives give zero on a constant vector; only the terms of order zero remain.
        remaining = [entry.coeff(1) for entry in row]
        if any(remaining):
            on_constants.append(
                {
                    "equation": f"{notation.applied(row, system.unknowns)} = 0",
                    "coefficients": [[*map(_terms, ring.split(c))] for c in remaining],
                }
            )
    return {
        "format_version": FORMAT_VERSION,
        "coordinates": ring.coordinates,
        "outputs": system.unknowns,
        "latents": analysis.latents,
        "parameters": system.defaults,
        "B": [[*map(notation.operator, row)] for row in analysis.parametrization.B.rows],
        "on_constants": on_constants,
        "exceptional": [
            {
                "where": case.where,
                "reason": case.reason,
                "vanishing": [*map(_terms, case.vanishing)],
            }
            for case in analysis.exceptional
        ],
    }


def _terms(polynomial: Polynomial) -> list[tuple[int, tuple[int, ...]]]:
    return [(int(number), powers) for powers, number in polynomial.terms()]
