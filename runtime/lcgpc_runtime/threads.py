"""NumPy's BLAS, SciPy's BLAS and OpenMP are three pools of threads. Each spins for a while after
its work, so a quick alternation between them is slower than a single thread."""

from collections.abc import Iterator
from contextlib import contextmanager

_BLAS_PAYS = 1200  # the order of matrix from which threads are worth their spinning
_OPENMP_PAYS = 4000


@contextmanager
def suited_to(order: int) -> Iterator[None]:
    """For a loop that assembles and factors many matrices of this order."""
    from threadpoolctl import threadpool_limits

    pools = (("blas", _BLAS_PAYS), ("openmp", _OPENMP_PAYS))
    with threadpool_limits({pool: 1 for pool, least in pools if order < least} or None):
        yield
