"""Which column holds each coordinate and each output."""

from collections.abc import Callable, Mapping, Sequence

from lcgpc.tables.names import folded, split_unit
from lcgpc.tables.raw import Raw, shown
from lcgpc_runtime.errors import InputError

_READINGS: list[Callable[[str, str], bool]] = [  # from the strictest
    lambda name, header: name == header.strip(),
    lambda name, header: name == split_unit(header)[0],
    lambda name, header: folded(name) in (folded(header), folded(split_unit(header)[0])),
]


def match(
    raw: Raw,
    coordinates: Sequence[str],
    further: Sequence[str],
    outputs: Sequence[str],
    unknowns: int,
    chosen: Mapping[str, str],
) -> dict[str, int]:
    """`chosen` is the user's say, by number or header. An output or a `further` name may be left
    without a column."""
    names = [*coordinates, *further, *outputs]
    found = {name: _chosen(raw, name, chosen[name]) for name in names if name in chosen}
    if len(set(found.values())) < len(found):
        raise InputError("--columns gives one column to two names.\nGive each its own.")
    if raw.header is not None:
        found |= _by_name(raw, [name for name in names if name not in found], set(found.values()))
    elif not (set(coordinates) <= set(found) and (not outputs or found.keys() & outputs)):
        placed = [name for name in further if outputs or raw.frame.shape[1] > len(coordinates)]
        order = [*coordinates, *placed, *outputs]
        found |= _by_position(raw, order, len(order) - len(outputs) + unknowns, found)
    absent = [name for name in coordinates if name not in found]
    if absent or (outputs and found.keys().isdisjoint(outputs)):
        wanted = absent or outputs
        has = ", ".join(map(shown, raw.header[:20])) if raw.header else "not named"
        spare = [i + 1 for i in range(raw.frame.shape[1]) if i not in found.values()]
        hint = ",".join(f"{name}={number}" for name, number in zip(wanted, spare, strict=False))
        taken = "".join(
            f"; {name} took {raw.title(found[name])}" for name in found if name in chosen
        )
        remedy = f"Say which is which, by header or by number, as in --columns {hint}"
        raise InputError(
            f"{raw.file} has no column for {(', ' if absent else ' or ').join(wanted)}: "
            f"its columns are {has}{taken}.\n{remedy if hint else 'Add one, or correct --columns.'}"
        )
    return {name: found[name] for name in names if name in found}


def _chosen(raw: Raw, name: str, column: str) -> int:
    width = raw.frame.shape[1]
    if column.isascii() and column.isdigit() and len(column) < 9:
        if not 1 <= int(column) <= width:
            raise InputError(
                f"--columns {name}={column}: {raw.file} has {width} columns.\nCount from 1."
            )
        return int(column) - 1
    if found := _by_name(raw, [column], set()):
        return found[column]
    titles = ", ".join(map(shown, (raw.header or [])[:20]))
    has = f"its columns are {titles}" if raw.header else "it has no header"
    raise InputError(
        f"--columns {name}={column}: {raw.file} has no such column; {has}.\nGive its number."
    )


def _by_name(raw: Raw, names: Sequence[str], taken: set[int]) -> dict[str, int]:
    found: dict[str, int] = {}
    for reads in _READINGS:
        free = {i: h for i, h in enumerate(raw.header or ()) if i not in taken | {*found.values()}}
        fitting = {n: [i for i in free if reads(n, free[i])] for n in names if n not in found}
        for name, columns in fitting.items():
            rivals = [other for other, own in fitting.items() if set(own) & set(columns)]
            if len(columns) > 1 or len(rivals) > 1:
                raise InputError(
                    f"{raw.file}: {' or '.join(rivals)} could be "
                    f"{' or '.join(map(raw.title, columns))}.\n"
                    f"Say which: --columns {name}={columns[0] + 1}"
                )
        found |= {name: columns[0] for name, columns in fitting.items() if columns}
    return found


def _by_position(
    raw: Raw, names: Sequence[str], needed: int, found: Mapping[str, int]
) -> dict[str, int]:
    """Declared outputs count only if the file has just enough columns for all of them."""
    width = raw.frame.shape[1]
    if width < needed:
        raise InputError(
            f"{raw.file} has no header, and {width} columns for {', '.join(names[:needed])}.\n"
            f"Add a header, or say which is which: --columns {names[0]}=1,..."
        )
    places = enumerate(names if width == len(names) else names[:needed])
    return {name: i for i, name in places if name not in found and i not in found.values()}
