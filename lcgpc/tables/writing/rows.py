"""Predictions as CSV, TSV or Parquet."""

import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from lcgpc.tables.reader import Conventions
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host.storage import saving

SUFFIXES = (".csv", ".tsv", ".parquet")


def write_table(path: Path | None, columns: Mapping[str, Array], conventions: Conventions) -> None:
    """To standard output without a path. A column that was read as dates is written so."""
    frame, suffix = pd.DataFrame(columns), path.suffix.lower() if path else ".csv"
    for name in (name for name in conventions.epochs if name in columns):
        frame[name] = as_dates(columns[name], conventions.epochs[name])
        if suffix != ".parquet":
            frame[name] = frame[name].map(pd.Timestamp.isoformat)
    if path is None:
        frame.to_csv(sys.stdout, index=False, lineterminator="\n")
        return
    with saving(path) as temporary:
        if suffix == ".parquet":
            frame.to_parquet(temporary, index=False)
        else:
            frame.to_csv(temporary, sep="\t" if suffix == ".tsv" else ",", index=False)


def as_dates(seconds: Array, epoch: str) -> pd.DatetimeIndex:
    if np.abs(seconds).max() > 1e10:
        raise InputError(f"{np.abs(seconds).max():g} seconds from {epoch} is no date.\nGive dates.")
    return pd.Timestamp(epoch) + pd.to_timedelta(np.round(seconds * 1e6).astype("timedelta64[us]"))
