"""Tables and columns of Arrow, polars and Dask, as dicts and arrays of NumPy or pandas.

A library is looked for among the modules that are loaded, since its objects imply that it is.
"""

import sys
from collections.abc import Collection, Sequence
from typing import Any

from lcgpc_runtime import arrays
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host import memory


def is_a(value: object, library: str, *kinds: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(
        value, tuple(getattr(module, kind, ()) for kind in kinds)
    )


def is_dask(value: object) -> bool:
    """Whether it is an array, a data frame or a series of Dask."""
    return hasattr(value, "__dask_graph__") and hasattr(value, "to_delayed")


def is_frame(value: object) -> bool:
    """Whether it is a table with named columns of one of these libraries."""
    return (
        is_a(value, "pyarrow", "Table", "RecordBatch")
        or is_a(value, "polars", "DataFrame", "LazyFrame")
        or is_a(value, "dask.dataframe", "DataFrame")
    )


def names(table: Any) -> list[Any] | None:
    """Of the columns, with nothing computed; None for an array or a series."""
    if is_a(table, "pyarrow", "Table", "RecordBatch"):
        return list(table.schema.names)
    if is_a(table, "polars", "LazyFrame"):
        return list(table.collect_schema().names())
    if is_a(table, "dask.dataframe", "DataFrame"):
        return list(table.columns)
    series = arrays.is_series(table) or is_a(table, "dask.dataframe", "Series")
    return None if series else arrays.keys(table)


def narrowed(table: Any, wanted: Collection[str]) -> Any:
    """Without the other columns, where those would cost something to read."""
    if is_a(table, "dask.dataframe", "DataFrame"):
        return table[[key for key in table.columns if key in wanted]]
    if is_a(table, "polars", "DataFrame", "LazyFrame"):
        return table.select([key for key in names(table) or () if key in wanted])
    if is_a(table, "pyarrow", "Table", "RecordBatch"):
        return table.select([i for i, key in enumerate(table.schema.names) if key in wanted])
    return table


def computed(tables: Sequence[Any]) -> list[Any]:
    """Lazy tables are computed in one pass: a query may order its rows anew each time it runs."""
    found = list(tables)
    if lazy := [i for i, own in enumerate(found) if is_a(own, "polars", "LazyFrame")]:
        results = _collected([found[i] for i in lazy])
        found = [results.pop(0) if i in lazy else own for i, own in enumerate(found)]
    if lazy := [i for i, own in enumerate(found) if is_dask(own)]:
        sizes = (found[i].size for i in lazy if hasattr(found[i], "chunks"))
        size = sum(own for own in sizes if isinstance(own, int))  # NaN if it is not known
        memory.require(2 * size, f"a copy of {size:,} values", "Pass fewer rows at a time.")
        results = list(sys.modules["dask"].compute(*(found[i] for i in lazy)))
        found = [results.pop(0) if i in lazy else own for i, own in enumerate(found)]
    return found


def plain(table: Any, name: str, numeric: Collection[str] = ()) -> Any:
    """Of a table that has been computed. Nulls become NaN or None. The columns in `numeric` may
    not be dates."""
    if is_frame(table):
        given = names(table) or []
        arrays.check_names(given, name, given)  # Arrow allows a name twice.
        for key in (key for key in given if key in numeric):
            _refuse_dates(table[key], name, key)
        return {key: _column(table[key]) for key in given}
    if type(table) is dict:
        return {key: _column(own) for key, own in table.items()}
    return _column(table)


def _collected(frames: list[Any]) -> list[Any]:
    """As one query, with each frame in one cell, so that polars runs their shared parts once.
    `collect_all` does not do that in polars 1.9."""
    if len(frames) == 1 or not all(map(names, frames)):
        return [frame.collect() for frame in frames]
    pl = sys.modules["polars"]
    cells = [
        own.select(pl.struct(pl.all()).implode().alias(str(i))) for i, own in enumerate(frames)
    ]
    return [cell[0].struct.unnest() for cell in pl.concat(cells, how="horizontal").collect()]


def _column(column: Any) -> Any:
    """Whole numbers beside nulls stay whole, since a double would round a long label."""
    if is_a(column, "polars", "Series"):
        whole = column.dtype.is_integer() and column.null_count()
        return column.to_list() if whole else column.to_numpy()
    if is_a(column, "pyarrow", "Array", "ChunkedArray"):
        types = sys.modules["pyarrow"].types
        if types.is_dictionary(column.type):  # NumPy would get a label in place of each null.
            column = column.cast(column.type.value_type)
        whole = types.is_integer(column.type) and column.null_count
        return column.to_pylist() if whole else column.to_numpy(zero_copy_only=False)
    return column


def _refuse_dates(column: Any, name: str, key: str) -> None:
    if is_a(column, "polars", "Series") and column.dtype.is_temporal():
        method = "total_milliseconds()" if str(column.dtype).startswith("Dur") else "epoch('ms')"
        raise InputError(
            f"{name}[{key!r}] holds dates or durations.\nConvert it to seconds: "
            f"table = table.with_columns(pl.col({key!r}).dt.{method} / 1000)"
        )
