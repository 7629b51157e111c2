"""Known functions of the coordinates, as in `mean:`, built from the tree and never from text."""

import math
from collections.abc import Sequence
from functools import partial

import sympy

from lcgpc.algebra.functions import ELEMENTARY, Function
from lcgpc.limits import Limits, how_to_raise
from lcgpc.syntax import numbers
from lcgpc.syntax.numbers import reported_at
from lcgpc.syntax.parser import Tree, name_of, place_of, subtrees, tokens
from lcgpc.syntax.sections import Line
from lcgpc.syntax.values import Misuse


def read_function(root: Tree, line: Line, symbols: Sequence[str], limits: Limits) -> Function:
    callees = {id(subtrees(call)[0]) for call in root.find_data("call")}
    known: dict[int, Function] = {}
    for tree in root.iter_subtrees():  # children first
        if id(tree) not in callees:
            operands = [known[id(child)] for child in subtrees(tree) if id(child) not in callees]
            with reported_at(place_of(tree, line)):
                known[id(tree)] = _real(_combine(tree, operands, symbols, limits))
    return known[id(root)]


def _combine(
    tree: Tree, operands: list[Function], symbols: Sequence[str], limits: Limits
) -> Function:
    text = "".join(tokens(tree))
    misuse = partial(
        Misuse, remedy=f"Use numbers, pi, {', '.join(symbols)} and {', '.join(ELEMENTARY)}."
    )
    match tree.data:
        case "number":
            return sympy.Rational(numbers.literal(text))
        case "name" if text in symbols:
            return sympy.Symbol(text)
        case "name" if text in ("pi", "π"):
            return sympy.pi
        case "name":
            raise misuse(f"'{text}' is not a coordinate or a parameter")
        case "sign" | "add":
            return sympy.Add(*operands[:-1], -operands[-1] if text == "-" else operands[-1])
        case "multiply":
            return operands[0] * operands[1]
        case "divide":
            return operands[0] / operands[1]
        case "power":
            return _power(operands[0], operands[1], limits)
        case "superscript":
            return _power(operands[0], sympy.Rational(numbers.superscript(text)), limits)
    name = name_of(subtrees(tree)[0])
    if name not in ELEMENTARY or name in symbols or len(operands) != 1:
        raise misuse("this is not a known function of one argument")
    return ELEMENTARY[name](operands[0])


def _power(base: Function, exponent: Function, limits: Limits) -> Function:
    if exponent.is_number and abs(exponent) > (1000 if base.is_number else limits.order):
        if base.is_number:
            raise Misuse("this power is too high", "Write the number as a decimal, such as 1e-30.")
        raise numbers.OverLimit(
            f"the power is above the limit of {limits.order}", how_to_raise("order")
        )
    return base**exponent


def _real(value: Function) -> Function:
    wrong = value.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I)
    if not wrong and value.is_number:
        number = complex(value)
        wrong = number.imag or not math.isfinite(number.real) or (value != 0) != bool(number)
    if wrong:
        raise Misuse(
            "this value is not a real number that fits a double",
            "Check for a division by zero, and for the root or logarithm of a negative number.",
        )
    return value
