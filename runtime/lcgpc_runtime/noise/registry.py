"""The terms of `noise:` by name."""

from lcgpc_runtime.noise.drift import Drift
from lcgpc_runtime.noise.linear import Linear
from lcgpc_runtime.noise.offset import Offset
from lcgpc_runtime.noise.relative import Relative
from lcgpc_runtime.noise.student import Student
from lcgpc_runtime.noise.term import Term
from lcgpc_runtime.noise.white import WhiteTerm

TERMS: dict[str, type[Term]] = {
    "white": WhiteTerm,
    "student": Student,
    "relative": Relative,
    "drift": Drift,
    "offset": Offset,
    "linear": Linear,
}
