"""Which column holds each coordinate and each output."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from lcgpc.tables import dates, spellings
from lcgpc.tables.names import folded, split_unit
from lcgpc.tables.raw import Raw, shown
from lcgpc.tables.request import Request
from lcgpc.tables.spellings import AXES, FLOW, POSITION, TIME, bare
from lcgpc.tables.vectors import vectors
from lcgpc_runtime.errors import InputError

_READINGS: list[Callable[[str, str], bool]] = [  # from the strictest
    lambda name, header: name == header.strip(),
    lambda name, header: name == split_unit(header)[0],
    lambda name, header: folded(name) in (folded(header), folded(split_unit(header)[0])),
]
# Too unsure to be taken, but worth a hint.
_LIKELY = {
    "x": "lon|east(ing)?",
    "y": "lat|north(ing)?",
    "z": "height|alt(itude)?|elevation",
    "u": r"u(o|a|wnd|wind|\d+m?)|wateru|eastward.*",
    "v": r"v(o|a|wnd|wind|\d+m?)|waterv|northward.*",
}


def match(raw: Raw, request: Request) -> dict[str, int]:
    """An output or a further name may be left without a column."""
    names, chosen = request.names, request.chosen
    coordinates, outputs = request.coordinates, request.outputs
    found = {name: _chosen(raw, name, chosen[name]) for name in names if name in chosen}
    if len(set(found.values())) < len(found):
        raise InputError("--columns gives one column to two names.\nGive each its own.")
    if raw.header is not None:
        found |= by_name(raw, [name for name in names if name not in found], {*found.values()})
        found |= _by_vector(raw, request, found, _is_called)
        found |= _by_vector(raw, request, found, _resembles)
        found |= _time(raw, request, found)
    elif not (set(coordinates) <= set(found) and (not outputs or found.keys() & outputs)):
        placed = [name for name in request.further if outputs or raw.width > len(coordinates)]
        order = [*coordinates, *placed, *outputs]
        found |= _by_position(raw, order, len(order) - len(outputs) + request.unknowns, found)
    absent = [name for name in coordinates if name not in found]
    if absent or (outputs and found.keys().isdisjoint(outputs)):
        taken = "".join(
            f"; {name} took {raw.title(found[name])}" for name in found if name in chosen
        )
        raise InputError(
            f"{raw.file} has no column for {', '.join(absent) or ' or '.join(outputs)}: "
            f"its columns are {_listed(raw)}{taken}.\n{_remedy(raw, request, found, absent)}"
        )
    return {name: found[name] for name in names if name in found}


def by_name(raw: Raw, names: Sequence[str], taken: set[int]) -> dict[str, int]:
    found: dict[str, int] = {}
    # Beside a column of times, T is a temperature.
    timed = "t" in raw.aliases or any(TIME.fullmatch(bare(own)) for own in raw.header or ())
    loose = [name for name in names if not (timed and name == "t")]
    for reads in _READINGS:
        free = _free(raw, taken | {*found.values()})
        if reads is not _READINGS[0]:  # In U[0] and U[1] the brackets hold no unit.
            parts = {i for own in spellings.vectors_in(free).values() for i in own.values()}
            free = {
                i: h for i, h in free.items() if not (i in parts and split_unit(h)[1].isdigit())
            }
        fitting = {
            n: [i for i in free if reads(n, free[i])]
            for n in (loose if reads is _READINGS[-1] else names)
            if n not in found
        }
        for name, columns in fitting.items():
            rivals = [other for other, own in fitting.items() if set(own) & set(columns)]
            if len(columns) > 1 or len(rivals) > 1:
                raise InputError(
                    f"{raw.file}: {' or '.join(rivals)} could be "
                    f"{' or '.join(map(raw.title, columns))}.\n"
                    f"Say which: --columns {name}={columns[0] + 1}"
                )
        found |= {name: columns[0] for name, columns in fitting.items() if columns}
    for spell in (spellings.title, bare):
        free = {i: spell(h) for i, h in _free(raw, taken | {*found.values()}).items()}
        left = [name for name in loose if name not in found]
        found |= _sure({name: [i for i in free if free[i] == spell(name)] for name in left})
    free = _free(raw, taken | {*found.values()})
    left = [name for name in names if name not in found and raw.aliases.get(bare(name)) in free]
    return found | _sure({name: [raw.aliases[bare(name)]] for name in left})


def _free(raw: Raw, taken: set[int]) -> dict[int, str]:
    return {i: header for i, header in enumerate(raw.header or ()) if i not in taken}


def _sure(fitting: Mapping[str, list[int]]) -> dict[str, int]:
    """A loose likeness counts only if it pairs one name with one column."""
    claimed = [column for columns in fitting.values() for column in columns]
    return {n: own[0] for n, own in fitting.items() if len(own) == 1 == claimed.count(own[0])}


def _wanted_vectors(request: Request) -> Iterator[tuple[str, dict[str, str]]]:
    """Each with its names by axis. The position is called "", and u, v, w is called "()"."""
    if position := {folded(name): name for name in request.coordinates if folded(name) in [*AXES]}:
        yield "", position
    flow, plane = [name for name in "uvw" if name in request.outputs], sorted(position)
    if len(flow) > 1:  # In the plane x, z, the second component lies along z, be it v or w.
        axes = plane if len(plane) == len(flow) else [AXES["uvw".index(name)] for name in flow]
        yield "()", dict(zip(axes, flow, strict=True))
    for stem, parts in vectors([*AXES], request.outputs).items():
        if not stem.startswith("("):
            yield bare(stem), parts


def _is_called(wanted: str, stem: str) -> bool:
    if kind := {"": POSITION, "()": FLOW}.get(wanted):
        return bool(kind.fullmatch(bare(stem)))
    return bare(stem) in (wanted, f"{wanted}vector", f"{wanted}field")


def _resembles(wanted: str, stem: str) -> bool:
    """As `Ub` and `UMean` do the velocity, or `Ub` does B."""
    if wanted == "()":
        return bool(re.fullmatch("ub|[uv](mean|avg)|(fluid|flow|mean)velocity", bare(stem)))
    return bool(wanted) and bare(stem) == f"u{wanted}"


def _by_vector(
    raw: Raw, request: Request, found: Mapping[str, int], fits: Callable[[str, str], bool]
) -> dict[str, int]:
    """A vector none of whose names has a column takes the one vector of the file that fits."""
    offered = spellings.vectors_in(_free(raw, {*found.values()}))
    fitting: dict[str, list[int]] = {}
    for wanted, names in _wanted_vectors(request):
        stems = [stem for stem in offered if fits(wanted, stem)]
        if len(stems) == 1 and found.keys().isdisjoint(names.values()):
            fitting |= {names[a]: [i] for a, i in offered[stems[0]].items() if a in names}
    return _sure(fitting)


def _time(raw: Raw, request: Request, found: Mapping[str, int]) -> dict[str, int]:
    left = [n for n in (*request.coordinates, *request.further) if n in ("t", "time")]
    free = {i: bare(h) for i, h in _free(raw, {*found.values()}).items()}
    columns = [i for i in free if TIME.fullmatch(free[i])]
    days = [i for i in columns if free[i].removesuffix("utc") == "date"]
    if len(columns) == 2 and len(days) == 1 and raw.frame is not None:
        (clock,) = set(columns) - set(days)
        columns = [clock] if raw.frame[clock].dtype.kind not in "iufm" else columns
    return _sure({name: columns for name in left if name not in found})


def _listed(raw: Raw) -> str:
    if not raw.header:
        return "not named"
    return ", ".join(map(shown, raw.header[:40])) + ", ..." * (len(raw.header) > 40)


def _remedy(raw: Raw, request: Request, found: Mapping[str, int], absent: Sequence[str]) -> str:
    """It names a column only if the header suggests that meaning."""
    if len(found) == raw.width:
        return "Add one, or correct --columns."
    free, wanted = _free(raw, {*found.values()}), absent or request.outputs
    likely = {
        n: [i for i in free if re.fullmatch(_LIKELY.get(n, "$."), bare(free[i]))] for n in wanted
    }
    hints = _sure(likely)
    named = [name for name in wanted if name in hints or absent or not hints]
    hint = ",".join(f"{name}={hints[name] + 1 if name in hints else 'COLUMN'}" for name in named)
    return f"Say which is which, by header or by number, as in --columns {hint}"


def _chosen(raw: Raw, name: str, column: str) -> int:
    if column.isascii() and column.isdigit() and len(column) < 9:
        if not 1 <= int(column) <= raw.width:
            raise InputError(
                f"--columns {name}={column}: {raw.file} has {raw.width} columns.\nCount from 1."
            )
        return int(column) - 1
    if found := by_name(raw, [column := column.removeprefix("/")], set()):
        return found[column]
    has = f"its columns are {_listed(raw)}" if raw.header else "it has no header"
    raise InputError(
        f"--columns {name}={column}: {raw.file} has no such column; {has}.\nGive its number."
    )


def _by_position(
    raw: Raw, names: Sequence[str], needed: int, found: Mapping[str, int]
) -> dict[str, int]:
    """Declared outputs count only if the file has just enough columns for all of them."""
    # A time of day belongs to the date before it.
    columns = [i for i in range(raw.width) if not dates.follows_a_date(raw, i)]
    if len(columns) < needed:
        raise InputError(
            f"{raw.file} has no header, and {len(columns)} columns for "
            f"{', '.join(names[:needed])}.\n"
            f"Add a header, or say which is which: --columns {names[0]}=1,..."
        )
    places = zip(columns, names if len(columns) == len(names) else names[:needed], strict=False)
    return {name: i for i, name in places if name not in found and i not in found.values()}
