"""The base kernels, by their names in a system file."""

from lcgpc.kernels.base import BaseKernel, Constant, Linear
from lcgpc.kernels.matern import matern
from lcgpc.kernels.periodic import Periodic
from lcgpc.kernels.rq import RationalQuadratic
from lcgpc.kernels.se import SquaredExponential

BASE_KERNELS: dict[str, type[BaseKernel]] = {
    "se": SquaredExponential,
    **{f"matern{2 * p + 1}2": matern(p) for p in (1, 2, 3, 4)},
    "rq": RationalQuadratic,
    "periodic": Periodic,
    "linear": Linear,
    "constant": Constant,
}
