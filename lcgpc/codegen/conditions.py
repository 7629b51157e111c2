"""What `arrays.py` asks of points and parameters, as sums of nodes."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy

from lcgpc.algebra.functions import Function
from lcgpc.analysis import Analysis
from lcgpc.codegen.manifest import poles
from lcgpc.covariance.latent import Inputs
from lcgpc.expressions.graph import Node


class Condition(NamedTuple):
    kind: str
    """'inside': no sum is negative. 'regular': not all sums are zero."""
    of_points: bool
    message: str
    sums: list[list[Node]]
    """The terms are kept apart, since their sizes say what counts as zero."""


def conditions(analysis: Analysis) -> Iterator[Condition]:
    system, ring = analysis.system, analysis.system.ring
    inputs = Inputs(ring, analysis.kernel.slots, system.width)

    def sums(*functions: Function) -> list[list[Node]]:
        return [[inputs.function(t, inputs.x) for t in sympy.Add.make_args(f)] for f in functions]

    for case in analysis.exceptional:
        message = (
            f"the parameters give {case.where}, where {case.reason}.\n"
            "Choose other values, or write these into the equations and compile again."
        )
        yield Condition("regular", False, message, sums(*(p.as_expr() for p in case.vanishing)))
    if moves := _moves_from_mirror(analysis):
        message = (
            "with these parameters an output is shifted out of the half space.\n"
            "Choose other values."
        )
        yield Condition("inside", False, message, sums(*moves))
    for own in system.domain:
        message = (
            f"which is outside the domain: {own.text} does not hold.\n"
            "Leave out such points, or widen 'domain:'."
        )
        above, below = own.polynomial.numer.as_expr(), own.polynomial.denom.as_expr()
        terms = sympy.Add(*(term / below for term in sympy.Add.make_args(above)))
        yield Condition("inside", True, message, sums(terms))
    for factor, denominator in poles(analysis).items():
        message = f"where the denominator {denominator} vanishes.\nLeave out such points."
        yield Condition("regular", True, message, sums(factor.as_expr()))


def _moves_from_mirror(analysis: Analysis) -> list[Function]:
    """How far into the half space each shift leads, where that depends on parameters."""
    ring = analysis.system.ring
    moves = (
        mirror.sign * ring.displacement(ring.split(powers)[1])[mirror.axis].as_expr()
        for term in analysis.kernel.terms
        for factor in term.factors
        if (mirror := factor.base.mirror)
        for entry in term.B.entries()
        for powers in entry
    )
    return [move for move in dict.fromkeys(moves) if move.free_symbols]
