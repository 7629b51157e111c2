"""Elementary functions as further variables of the coefficients.

The algebra knows their derivatives, and takes them for otherwise unrelated. What it proves then
holds for the functions too, unless it divides by an identity such as sin^2 + cos^2 - 1.
"""

import random
from collections.abc import Callable, Iterable
from math import prod
from typing import Any

import sympy

from lcgpc.algebra.coefficients import Polynomial
from lcgpc.errors import LimitError

_MOST = 64
_HIGHEST_POWER = 8  # exp(2*x) is the square of exp(x), but exp(100*x) is a variable of its own


class Unadjoined(Exception):
    """A ring lacks a function. The work must begin again, in a ring with all of `functions`."""

    def __init__(self, functions: tuple[Any, ...]) -> None:
        if len(functions) > _MOST:
            raise LimitError(
                f"the coefficients need more than {_MOST} functions, with their derivatives and "
                "shifts.\nWrite them with fewer."
            )
        self.functions = functions


def rebuilt(function: Any, leaf: Callable[[Any], Any]) -> Any:
    """`function` as a quotient of polynomials in `leaf` of its numbers, symbols and variables."""
    if function.is_Add or function.is_Mul:
        parts = [rebuilt(arg, leaf) for arg in function.args]
        return sum(parts[1:], parts[0]) if function.is_Add else prod(parts)
    if function.func in (sympy.tan, sympy.cot):
        ratio = rebuilt(sympy.sin(*function.args), leaf) / rebuilt(sympy.cos(*function.args), leaf)
        return ratio if function.func == sympy.tan else 1 / ratio
    if function.func == sympy.exp:
        count, rest = function.exp.as_coeff_Mul()
        if not (count.is_Integer and abs(count) <= _HIGHEST_POWER):
            count, rest = sympy.sign(count), abs(count) * rest
        return _power(leaf(sympy.exp(rest)), count)
    if function.is_Pow:
        number, rest = function.exp.as_coeff_Add()
        whole = _power(rebuilt(function.base, leaf), number // 1)
        if not (rest := rest + number % 1):
            return whole
        sign = -1 if rest.could_extract_minus_sign() and not number % 1 else 1
        return whole * _power(leaf(sympy.Pow(function.base, sign * rest, evaluate=False)), sign)
    return leaf(function)


def _power(base: Any, exponent: Any) -> Any:
    return base ** int(exponent) if exponent >= 0 else 1 / base ** int(-exponent)


def closure(functions: Iterable[Any], point: list[Any]) -> tuple[Any, ...]:
    """The variables in these functions, in their derivatives and in their mirror images, which
    the ring's involution takes."""
    found: set[Any] = set()
    pending = list(functions)

    def note(leaf: Any) -> Any:
        if not (leaf.is_Rational or leaf.is_Symbol or leaf in found):
            found.add(leaf)
            pending.extend([*map(leaf.diff, point), leaf.xreplace({x: -x for x in point})])
        return sympy.Dummy()

    while pending and len(found) <= _MOST:
        rebuilt(pending.pop(), note)
    return tuple(sorted(found, key=sympy.default_sort_key))


def is_identity(polynomial: Polynomial) -> bool:
    """Whether it is zero as a function, which a random point shows."""
    draw, variables = random.Random(0), polynomial.ring.symbols
    names = sorted({s for variable in variables for s in variable.free_symbols}, key=str)
    place = {name: sympy.Float(draw.uniform(0.3, 0.9), 50) for name in names}
    values = [variable.xreplace(place).evalf(50) for variable in variables]
    terms = [(n * prod(map(pow, values, powers))).evalf(50) for powers, n in polynomial.terms()]
    return bool(abs(sum(terms)) <= 1e-35 * sum(map(abs, terms)))
