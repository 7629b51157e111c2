"""BLAS and LAPACK in place, on doubles or singles in Fortran order, with lower triangles.

SciPy's usual wrappers hold the interpreter's lock, so threads that each have a small matrix would
take turns. These call the same routines through the pointers that SciPy gives to Cython.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from lcgpc_runtime.arrays import Array, runs


def factor(A: Array) -> int:
    """A <- L, with A = L L^T. Returns 0, or the pivot that failed, counting from 1."""
    return _call("potrf", b"L", len(A), A, status=True)


def factor_quickly(A: Array) -> int:
    """The same, half as fast again on large matrices. It multiplies by the inverse of each diagonal
    tile, which costs digits where that is ill conditioned, so it is for estimates."""
    if len(A) < 600:
        return factor(A)
    for own in runs(len(A), 96):
        if failed := factor(A[own, own]):
            return int(own.start + failed)
        inverse, below = A[own, own].copy("F"), A[own.stop :, own]
        invert(inverse)
        multiply(inverse, below, right=True, transposed=True)
        add_square(A[own.stop :, own.stop :], -1.0, below)
    return 0


def invert(L: Array) -> None:
    """L <- L^-1. Halving hands most of the work to `dtrmm`, which is thrice as fast as `dtrtri`."""
    if len(L) <= 64:
        _call("trtri", b"L", b"N", len(L), L, status=True)
        return
    half = len(L) // 32 * 16
    invert(L[:half, :half])
    invert(L[half:, half:])
    multiply(L[:half, :half], L[half:, :half], right=True)
    multiply(L[half:, half:], L[half:, :half], scale=-1.0)


def square(L: Array) -> None:
    """L <- L^T L."""
    _call("lauum", b"L", len(L), L, status=True)


def divide(L: Array, V: Array, transposed: bool) -> None:
    """V <- V L^-1 or V L^-T."""
    if len(V) == 1:
        _call("trsv", b"L", _turn(not transposed), b"N", len(L), L, V)
    else:
        _call("trsm", b"R", b"L", _turn(transposed), b"N", *V.shape, 1.0, L, V)


def multiply(
    L: Array, V: Array, right: bool = False, transposed: bool = False, scale: float = 1.0
) -> None:
    """V <- scale L V, with L on the right or transposed if so asked."""
    _call("trmm", b"R" if right else b"L", b"L", _turn(transposed), b"N", *V.shape, scale, L, V)


def add_product(C: Array, scale: float, A: Array, B: Array, keep: float = 1.0) -> None:
    """C <- keep C + scale A B. A and B may be in either order."""
    (a, A), (b, B) = map(_columns, (A, B))
    if len(C) == 1 and not a:
        _call("gemv", _turn(not b), *B.shape, scale, B, A, keep, C)
    else:
        _call("gemm", _turn(a), _turn(b), *C.shape, A.shape[not a], scale, A, B, keep, C)


def add_square(C: Array, scale: float, A: Array) -> None:
    """C += scale A A^T."""
    turned, A = _columns(A)
    _call("syrk", b"L", _turn(turned), len(C), A.shape[not turned], scale, A, 1.0, C)


def _columns(A: Array) -> tuple[bool, Array]:
    turned = len(A) > 1 and A.strides[0] != A.itemsize
    return turned, A.T if turned else A


def _turn(transposed: bool) -> bytes:
    return b"T" if transposed else b"N"


def _call(name: str, *arguments: Any, status: bool = False) -> int:
    """A matrix stands for its address and the distance between its columns."""
    passed: list[Any] = []
    (size,) = {own.itemsize for own in arguments if isinstance(own, np.ndarray)}
    letter, real = ("d", ctypes.c_double) if size == 8 else ("s", ctypes.c_float)
    for own in arguments:
        if isinstance(own, np.ndarray):
            if not own.size:
                return 0
            rows, columns = own.shape
            distance = own.strides[1] // size if columns > 1 else rows
            assert own.dtype.kind == "f"
            assert (rows == 1 or own.strides[0] == size) and distance >= rows  # noqa: PT018
            passed += ctypes.c_void_p(own.ctypes.data), ctypes.byref(ctypes.c_int(distance))
        elif isinstance(own, bytes):
            passed.append(own)
        else:
            kind: Any = real if isinstance(own, float) else ctypes.c_int
            passed.append(ctypes.byref(kind(own)))
    result = ctypes.c_int()
    _routine(letter + name)(*passed, *[ctypes.byref(result)] * status)
    return result.value


def address(name: str) -> int:
    """Of a routine, for the runtime's own C."""
    return ctypes.cast(_routine(name), ctypes.c_void_p).value or 0


@cache
def _routine(name: str) -> Any:
    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    api, text, thing = ctypes.pythonapi, ctypes.c_char_p, ctypes.py_object
    signature = ctypes.PYFUNCTYPE(text, thing)(("PyCapsule_GetName", api))(capsule)
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, thing, text)(("PyCapsule_GetPointer", api))
    kinds = [ctypes.c_void_p] * (signature.count(b",") + 1)
    return ctypes.CFUNCTYPE(None, *kinds)(address(capsule, signature))
