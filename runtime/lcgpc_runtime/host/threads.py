"""NumPy's BLAS, SciPy's BLAS and OpenMP are three pools of threads. Each spins for a while after
its work, so a quick alternation between them is slower than a single thread."""

from contextlib import AbstractContextManager

_BLAS_PAYS = 1200  # the order of matrix from which threads are worth their spinning
_OPENMP_PAYS = 4000


def suited_to(order: int) -> AbstractContextManager[object]:
    """For a loop that assembles and factors many matrices of this order."""
    pools = (("blas", _BLAS_PAYS), ("openmp", _OPENMP_PAYS))
    return _single([pool for pool, least in pools if order < least])


def one_blas() -> AbstractContextManager[object]:
    """For a loop that spends its time in the generated C."""
    return _single(["blas"])


def _single(pools: list[str]) -> AbstractContextManager[object]:
    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[object] = threadpool_limits(dict.fromkeys(pools, 1) or None)
    return limits
