"""Options that several commands share, and the text of their values."""

import math
import re
import sys
import zipfile
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from lcgpc_runtime.errors import InputError

SystemFile = Annotated[Path, typer.Argument(metavar="SYSTEM", help="The system file.")]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model that `fit` saved.")]
MaxSeconds = Annotated[float, typer.Option(help="Time allowed for the algebra.")]
MaxOrder = Annotated[int, typer.Option(help="Highest order of an operator in the file.")]
MaxNesting = Annotated[int, typer.Option(help="Deepest nesting of brackets.")]
Part = Annotated[
    bool, typer.Option("--parametrizable-part", help="Use rker(A) whatever the verdict.")
]
Columns = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=COLUMN,...", help="Columns by header, or by number from 1."),
]
MaxSize = Annotated[
    str | None, typer.Option(metavar="SIZE", help="The most that an input may expand to: 8GB.")
]
Outputs = Annotated[list[str] | None, typer.Option(metavar="NAME,...", help="Only these outputs.")]

_WITH_SETTINGS = ("--parameters", "--hyperparameters", "--start")
_WITH_PAIRS = ("--columns", "--grid", "--slice", "--range", *_WITH_SETTINGS)
_WITH_NAMES = ("--estimate", "--outputs", "--axes")


def spread(arguments: Sequence[str]) -> list[str]:
    """Repeat an option before each of its further values: --grid x=0:1:5 y=0:1:5."""
    result: list[str] = []
    option = ""
    for argument in arguments:
        pair = option in _WITH_PAIRS and re.match(r"[\w.]+=", argument)
        name = option in _WITH_NAMES and argument.isidentifier()
        if argument.startswith("-"):
            option = argument.partition("=")[0]
        elif (pair or name) and result[-1] != option and not _exists(argument):
            result.append(option)
        elif result[-1:] != [option]:
            option = ""
        result.append(argument)
    return result


def names(given: Iterable[str] | None) -> list[str]:
    return [name for text in given or () for name in text.replace(",", " ").split()]


def pairs(flag: str, given: Iterable[str] | None, known: Collection[str]) -> dict[str, str]:
    """`a=1,b=2,3` gives b the text `2,3`."""
    from lcgpc_runtime.arrays import check_names

    found = []
    for part in (part for text in given or () for part in re.split(r"[,\s]\s*(?=[\w.]+=)", text)):
        name, _, value = (piece.strip() for piece in part.partition("="))
        if not value:
            raise InputError(f"{flag} has {part!r}.\nWrite a name, '=' and a value.")
        found.append((name, value))
    check_names([name for name, _ in found], flag, [*known])
    return dict(found)


def number(flag: str, text: str) -> float:
    try:
        if math.isfinite(value := float(text)) and "_" not in text:
            return value
    except ValueError:
        pass
    raise InputError(f"{flag} has {text!r}, which is not a number.\nWrite decimals with a point.")


def size(text: str | None) -> int | None:
    """Of `--max-size`, in bytes."""
    if text is None:
        return None
    found = re.fullmatch(r"(?i)([0-9]{1,18}\.?[0-9]*(?:e[0-9]{1,2})?) ?(?:([kmgt])(i?))?b?", text)
    if not (found and float(found[1]) > 0):
        raise InputError(f"--max-size has {text!r}.\nGive bytes, or a size such as 500MB or 8GB.")
    power = " kmgt".index((found[2] or " ").lower())
    return math.ceil(float(found[1]) * math.pow(1024 if found[3] else 1000, power))


def setting(flag: str, text: str | None) -> float | list[float] | str | None:
    """A number, several with commas between them, or `each`."""
    if text is None or text == "each":
        return text
    values = [number(flag, part) for part in text.split(",")]
    return values if values[1:] else values[0]


def check_output(path: Path, inputs: Iterable[Path | None], suffixes: Sequence[str] = ()) -> None:
    """Before the work, not after it."""
    if _exists(path) and any(own and _exists(own) and path.samefile(own) for own in inputs):
        raise InputError(f"{path} is an input, and is never overwritten.\nChoose another name.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(
            f"{path} does not say which format to write.\nEnd it in {', '.join(suffixes)}."
        )
    from lcgpc_runtime.host.storage import check_writable

    check_writable(path)


def check_model_output(path: Path) -> None:
    """A model may have any name, so a slip could replace a table or a picture."""
    if not (_exists(path) and path.stat().st_size):
        return
    try:
        with zipfile.ZipFile(path) as archive:
            is_model = "format_version.npy" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        is_model = path.suffix == ".npz"  # a damaged one
    if not is_model:
        raise InputError(
            f"{path} exists and is not a model, so it is left alone.\n"
            "Choose another name, such as model.npz."
        )


def say(file: Path, notes: Iterable[str]) -> None:
    for note in notes:
        print(f"{file}: {note}", file=sys.stderr)


def _exists(path: str | Path) -> bool:
    try:
        return Path(path).exists()
    except OSError:
        return False
