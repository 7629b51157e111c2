"""What a header may stand for, beyond the name that it spells: `mf.Bx`, `U:0`, `x-velocity`."""

import re
from collections import defaultdict
from collections.abc import Mapping

from lcgpc.tables.names import folded, split_unit

AXES = "xyz"
POSITION = re.compile(r"points?|coord(inate)?s?|pos(itions?)?|nodes|locations?|xyz?|x")
FLOW = re.compile(r"[uv]|uvw?|vel(ocit(y|ies))?|disp(lacements?)?")
TIME = re.compile(r"time|date|datetime|timestamp|(time|date|datetime)utc|utc|validtime")
STATISTIC = re.compile(
    r"(^|\W|_)(sd|min|max|var|d|im|re)($|\W|_)|std|err|rms|sigma|unc|prime|grad|flag|noise|delta"
)
_SYNONYMS = {"longitude": "lon", "latitude": "lat"}
_QUOTED = re.compile("[\"'`“”‘’„«»]+(.*?)[\"'`“”‘’„«»]+")  # in pairs: u' is not u
_AXIS = "(?P<axis>[xyzXYZ])"
_COMPONENTS = [
    re.compile(r"(?P<stem>.+?)[ _:.\[(]+(?P<axis>[0-9]{1,2})[\])]?"),
    re.compile(r"(?P<stem>.+?)[ _:.-]+(?P<axis>[uvwUVW])"),
    re.compile(rf"{_AXIS}[ _:.-]+(?P<stem>.+)"),
    re.compile(rf"(?P<stem>.+?)[ _:.-]*{_AXIS}"),
]


def _unquoted(text: str) -> str:
    found = _QUOTED.fullmatch(text := text[:200].strip())
    return found[1].strip() if found else text


def title(header: str) -> str:
    """Without quotes, the unit, a module's prefix (`mf.`) or the step of a study (`@ t=0`)."""
    text = _unquoted(header.partition(" @ ")[0])
    if not re.search(r"[\[(][0-9][\])]$", text):
        text = _unquoted(split_unit(text)[0])
    prefix = re.match(r"(\w+\.)+(?=[^\W\d])(?![xyzXYZ]$)", text)  # B.x is a component.
    return text[prefix.end() :] if prefix and not STATISTIC.search(folded(prefix[0])) else text


def unit(header: str) -> str:
    """Empty if it states none. The index in `U[0]` is none."""
    found = split_unit(_unquoted(header.partition(" @ ")[0]))[1]
    return "" if found.isdigit() and not header.endswith(f" [{found}]") else found


def bare(header: str) -> str:
    """The title in lower case, without what separates its words."""
    text = re.sub(r"[ _]", "", folded(title(header)))
    text = "datetime" if text in ("date/time", "date-time") else text
    return _SYNONYMS.get(text, text)


def component(header: str) -> tuple[str, str] | None:
    """The name of the vector, and the axis as it is written."""
    matches = (form.fullmatch(title(header)) for form in _COMPONENTS)
    return next(((own["stem"], own["axis"].lower()) for own in matches if own), None)


def vectors_in(headers: Mapping[int, str]) -> dict[str, dict[str, int]]:
    """The columns that are components of one vector, by its name and by x, y, z."""
    groups: dict[str, list[tuple[str, int]]] = defaultdict(list)
    for column, header in headers.items():
        if (own := component(header)) and not STATISTIC.search(folded(own[0])):
            groups[own[0]].append((own[1], column))
    found = {}
    for stem, members in groups.items():
        columns = dict(members)
        for letters in (AXES, "uvw", "012"):
            # Numbers count from 0, and more than three make a tensor.
            if len(members) > 1 and sorted(axis for axis, _ in members) == [
                *letters[: len(members)]
            ]:
                found[stem] = {
                    a: columns[b] for a, b in zip(AXES, letters, strict=True) if b in columns
                }
    return found


def meanings(header: str) -> set[str]:
    """Every name, in lower case, that the header could give a column to."""
    found = {folded(header), folded(split_unit(header)[0]), bare(header)}
    if TIME.fullmatch(bare(header)):
        found |= {"t", "time"}
    if (own := component(header)) and (place := (AXES + "uvw012").find(own[1])) >= 0:
        stem, place = bare(own[0]), place % 3
        found.add(AXES[place] if POSITION.fullmatch(stem) else stem + AXES[place])
        found |= {"uvw"[place]} if FLOW.fullmatch(stem) else set()
    return found
