import pytest

from lcgpc.tables import ReadOptions, read_table


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes, or what a function writes to an open file."""

    def reader(content, coordinates="xy", outputs="uv", **keywords):
        path = tmp_path / "table"
        if callable(content):
            with path.open("w+b") as file:
                content(file)
        elif isinstance(content, str | bytes):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        else:
            path = content
        options = {n: keywords.pop(n) for n in ReadOptions.__annotations__ if n in keywords}
        names = [own.split() if " " in own else [*own] for own in (coordinates, outputs)]
        return read_table(path, *names, len(names[1]), options=ReadOptions(**options), **keywords)

    return reader
