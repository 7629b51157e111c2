"""The bundled systems. The first line of each is a comment with its title."""

from pathlib import Path

from lcgpc_runtime.errors import InputError

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.txt"))


def text(name: str) -> str:
    if name not in names():
        raise InputError(f"there is no example {name!r}.\nThe examples are {', '.join(names())}.")
    return (_FOLDER / f"{name}.txt").read_text(encoding="utf-8")


def title(name: str) -> str:
    return text(name).partition("\n")[0].lstrip("# ")
