"""Labels as numbers. The number depends on the label alone, so all tables agree without a list."""

import hashlib
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array

LARGE = 2**52  # Doubles hold every whole number up to twice this. Hashes take the upper half.


def coded(column: Any) -> Array:
    """NaN for a missing label. 7, 7.0 and "7" are one label, and "07" is another."""
    array = np.asanyarray(column, object if isinstance(column, list | tuple) else None)
    if array.dtype.kind == "f":
        return np.asarray(np.ma.filled(array.astype(float), np.nan))
    if array.dtype.kind == "M":
        array = np.where(np.isnat(array), "", array.astype("datetime64[us]").astype(str))
    items = array.ravel().tolist()
    codes = {item: _code(item) for item in set(items)}
    return np.array([codes[item] for item in items]).reshape(array.shape)


def _code(label: object) -> float:
    if label is None or type(label).__name__ in ("NAType", "NaTType"):
        return np.nan
    if isinstance(label, Real) and not (isinstance(label, Integral) and abs(int(label)) >= LARGE):
        return float(label)
    text = (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()
    with suppress(ValueError):
        if abs(number := float(text)) < LARGE and text in (repr(number), str(int(number))):
            return number
    digest = hashlib.sha256(text.encode(errors="replace")).digest()
    return float(LARGE + int.from_bytes(digest[:8]) % LARGE) if text else np.nan
