"""The formulas in `module.json`: a number, ["symbol", position], or an operation and operands."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError

Formula: TypeAlias = Any

_JOINS: dict[str, Any] = {"add": np.add, "mul": np.multiply, "pow": np.power}
_FUNCTIONS: dict[str, Any] = {
    **{n: getattr(np, n) for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    "atan": np.arctan,
    "cot": lambda x: 1 / np.tan(x),
}


def evaluate(formula: Formula, parameters: Sequence[float], X: Array) -> Array:
    """At each point; NaN or infinite where it has no value."""
    symbols = [*map(np.float64, parameters), *X.T]

    def value(own: Formula) -> Any:
        if not isinstance(own, list | tuple):
            return np.float64(own)
        name, *operands = own
        if name == "symbol":
            return symbols[operands[0]]
        values = map(value, operands)
        return reduce(_JOINS[name], values) if name in _JOINS else _FUNCTIONS[name](*values)

    with np.errstate(all="ignore"):
        return np.asarray(value(formula) + np.zeros(len(X)))


def constant(formula: Formula, parameters: Sequence[float]) -> float:
    """For a formula without coordinates."""
    if not np.isfinite(value := evaluate(formula, parameters, np.zeros((1, 0)))[0]):
        raise InputError("a coefficient has no value at these parameters.\nChoose other values.")
    return float(value)
