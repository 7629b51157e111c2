"""Splits a system file into its sections, and cleans pasted characters."""

import difflib
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from lcgpc.kernels.registry import BASE_KERNELS
from lcgpc.syntax.source import Place, Source
from lcgpc_runtime.noise.registry import TERMS

SECTIONS = {  # with an example of each
    "coordinates": "x, y",
    "space": "x, y",
    "unknowns": "u, v",
    "parameters": "c = 2",
    "shifts": "S = t + 1",
    "ring": "polynomial",
    "kernel": "se",
    "equations": "dx(u) + dy(v) = 0, or for no constraint, equations: none",
    "matrix": "dx, dy",
    "outputs": "vorticity = dx(v) - dy(u)",
    "latents": "psi",
    "parametrization": "u = dy(psi)",
    "mean": "psi = x*y",
    "boundary": "u = 0 on x = 0, x = 1",
    "domain": "0 < x < 1, z > 0",
    "covariates": "ex, ey, line",
    "noise": "white + drift(t)",
}
_FORMER_LATENTS = ("covariates", "noise")  # Files may give a latent of such a name its kernel.

_HEADER = re.compile(r"\s*(\w+)\s*:")
_WORD = re.compile(r"(?<![\w.])[^\W\d]([^\W⁰¹²³⁴⁵⁶⁷⁸⁹]|[\u0300-\u036f])*")
_PASTED = {"∂": "d"} | dict.fromkeys("−‐‑‒–—", "-") | dict.fromkeys("·⋅∗×", "*")
_PASTED |= dict.fromkeys("∕⁄÷", "/") | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", " ")


@dataclass(frozen=True)
class Line:
    """Cleaned text without its comment. Character i of `text` stands at `place.moved(i)`."""

    text: str
    place: Place


@dataclass(frozen=True)
class Section:
    name: str
    place: Place
    lines: list[Line]

    def words(self) -> dict[str, Place]:
        """Each name in it, where it first stands."""
        found = [(word, line) for line in self.lines for word in _WORD.finditer(line.text)]
        return {word[0]: line.place.moved(word.start()) for word, line in reversed(found)}


def split_sections(source: Source) -> dict[str, Section]:
    latents = _split(source, lambda _: True).get("latents")
    return _split(source, (latents.words() if latents else {}).__contains__)


def _split(source: Source, is_latent: Callable[[str], bool]) -> dict[str, Section]:
    sections: dict[str, Section] = {}
    current = None
    for place in source.lines():
        text = "".join(map(_clean, place.line.partition("#")[0]))
        if "\ufffd" in text or "\0" in text:
            raise place.moved(max(text.find("\ufffd"), text.find("\0"))).error(
                "this is not UTF-8 or UTF-16 text", "Save the file as plain text in UTF-8."
            )
        start = 0
        if (header := _HEADER.match(text)) and not _is_content(header, current, is_latent):
            current = _open(header[1], place.moved(header.start(1)), sections)
            sections[current.name] = current
            start = header.end()
        if content := text[start:].strip():
            line = Line(content, place.moved(text.index(content, start)))
            if current is None:
                raise line.place.error(
                    "this line is in no section",
                    "Begin with a section such as 'coordinates: x, y', or with # for a comment. "
                    "If this is a table, check the order of the files.",
                )
            current.lines.append(line)
    return sections


def _is_content(
    header: re.Match[str], current: Section | None, is_latent: Callable[[str], bool]
) -> bool:
    """Whether this is a line such as `psi: matern52` or `speed: student`, which looks like the
    start of a section."""
    if not current or current.name not in ("kernel", "noise"):
        return False
    first, name = re.match(r"[\s(]*(\w*)", header.string[header.end() :]), header[1].lower()
    fits = bool(first and first[1].lower() in (TERMS if current.name == "noise" else BASE_KERNELS))
    if name == "domain":
        return fits and not re.search("[<>≤≥]", header.string)
    if name in _FORMER_LATENTS and current.name == "kernel":
        return fits and is_latent(header[1])
    if name in SECTIONS:
        return fits and header.start(1) > current.place.column
    return fits or not difflib.get_close_matches(name, SECTIONS, n=1)


def _open(word: str, place: Place, earlier: dict[str, Section]) -> Section:
    name = word.lower()
    known = f"The sections are {', '.join(SECTIONS)}."
    if name not in SECTIONS:
        close = difflib.get_close_matches(name, SECTIONS, n=1)
        hint = f"Did you mean '{close[0]}:'? " if close else ""
        raise place.error(f"'{word}:' is not a section", hint + known)
    if name in earlier:
        raise place.error(
            f"'{name}:' appears twice",
            f"Merge it with the one on line {earlier[name].place.number}.",
        )
    return Section(name, place, [])


@cache
def _clean(character: str) -> str:
    """One character for one, so that columns keep their meaning."""
    if character.isspace():
        return " "
    if "！" <= character <= "～":  # the full-width forms of ASCII
        return unicodedata.normalize("NFKC", character)
    return _PASTED.get(character, character)
