"""The base kernels, by their names in a system file."""

from lcgpc.covariance.kernels.base import BaseKernel, Constant, Linear
from lcgpc.covariance.kernels.matern import matern
from lcgpc.covariance.kernels.periodic import Periodic
from lcgpc.covariance.kernels.rq import RationalQuadratic
from lcgpc.covariance.kernels.se import SquaredExponential

BASE_KERNELS: dict[str, type[BaseKernel]] = {
    "se": SquaredExponential,
    **{f"matern{2 * p + 1}2": matern(p) for p in (1, 2, 3, 4)},
    "rq": RationalQuadratic,
    "periodic": Periodic,
    "linear": Linear,
    "constant": Constant,
}
