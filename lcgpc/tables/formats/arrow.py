"""Parquet and Feather."""

from lcgpc.tables.raw import Raw, from_frame
from lcgpc.tables.request import Request
from lcgpc.tables.source import Source


def recognises(source: Source) -> bool:
    return source.head.startswith((b"PAR1", b"ARROW1\0"))


def read(source: Source, request: Request) -> Raw:
    import pyarrow.ipc
    import pyarrow.parquet

    with source.stream() as file:
        if source.head.startswith(b"PAR1"):
            table = pyarrow.parquet.ParquetFile(file)
            source.require(table.metadata.num_rows * table.metadata.num_columns * 4, "at least ")
            frame = table.read().to_pandas()
        else:
            batches, size = pyarrow.ipc.open_file(file), 0
            for number in range(batches.num_record_batches):
                source.require(size := size + batches.get_batch(number).nbytes, "at least ")
            frame = batches.read_pandas()
    return from_frame(frame.reset_index() if any(frame.index.names) else frame, source.name)
