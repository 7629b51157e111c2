"""Operators as LaTeX (amsmath). A user's name is always typeset, never run as a command."""

import re
import unicodedata
from collections.abc import Sequence

import sympy
from sympy.printing.latex import greek_letters_set

from lcgpc.algebra.coefficients import Polynomial
from lcgpc.algebra.functions import Function
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation

_LOWER = (greek_letters_set - {"omicron"}) | {"lambda"}
_UPPER = {"Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"}


class Latex(Notation):
    times = " "

    def matrix(self, M: OperatorMatrix) -> str:
        if not (M.height and M.width):
            return rf"0_{{{M.height} \times {M.width}}}"
        rows = (" & ".join(map(self.operator, row)) for row in M.rows)
        # `array`, because amsmath's matrices stop at ten columns.
        body = " \\\\\n  ".join(rows)
        return f"\\left[\\begin{{array}}{{{'c' * M.width}}}\n  {body}\n\\end{{array}}\\right]"

    def name(self, name: str) -> str:
        if indexed := re.fullmatch(r"([^\d_]+)_?([0-9]+)", name):
            return f"{_word(indexed[1])}_{{{indexed[2]}}}"
        return _word(name)

    def formula(self, function: Function) -> str:
        names = {sympy.Symbol(name): self.name(name) for name in self.ring.symbols}
        return str(sympy.latex(function, symbol_names=names))

    def function(self, function: Function) -> str:
        return f"{{{self.formula(function)}}}"

    def derivative(self, coordinate: str) -> str:
        return rf"\partial_{{{self.name(coordinate)}}}"

    def power(self, base: str, exponent: int) -> str:
        return f"{base}^{{{exponent}}}"

    def apply(self, operators: Sequence[str], function: str) -> str:
        return " ".join([*operators, function])

    def quotient(self, numerator: Polynomial, denominator: Polynomial) -> str:
        return rf"\frac{{{self.polynomial(numerator)}}}{{{self.polynomial(denominator)}}}"


def _word(word: str) -> str:
    spelled = _spell(word) if len(word) == 1 else word
    if spelled in _LOWER | _UPPER:
        return f"\\{spelled}"
    if len(word) == 1 and word.isascii() and word.isalpha():
        return word
    escaped = word.replace("_", r"\_")
    return rf"\mathit{{{escaped}}}" if word.isascii() else rf"\textit{{{escaped}}}"


def _spell(letter: str) -> str:
    """'rho' for ρ and 'Omega' for Ω."""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not greek:
        return letter
    word = greek[2].lower().replace("lamda", "lambda")
    return word if greek[1] == "SMALL" else word.capitalize()
