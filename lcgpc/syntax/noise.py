"""The `noise:` section: sums of terms, for all outputs or for one."""

import difflib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from lcgpc.limits import Limits
from lcgpc.syntax.parser import Tree, located, name_of, parse, place_of, subtrees, tokens
from lcgpc.syntax.sections import Line, Section
from lcgpc_runtime.noise.registry import TERMS
from lcgpc_runtime.noise.uses import Use

_MOST_TERMS = 32
_FORM = f"Join {', '.join(term.example for term in TERMS.values())} with '+'."


def read_noise(
    section: Section | None,
    outputs: Mapping[str, Sequence[int]],
    columns: Sequence[str],
    limits: Limits,
) -> tuple[Use, ...]:
    """`outputs` has the positions of each output and each vector. Plain white noise has no uses."""
    lines: dict[str, tuple[Tree, Line]] = {}
    owners: dict[int, str] = {}
    for line in section.lines if section else ():
        tree = parse(line, "noise", limits)
        name, place = located(tokens(tree)[0], line) if tokens(tree) else ("", line.place)
        if name and name not in outputs:
            raise place.error(
                f"'{name}' is not an output or a section", f"The outputs are {', '.join(outputs)}."
            )
        if name in lines or not owners.keys().isdisjoint(outputs.get(name, ())):
            whose = f"'{name}'" if name else "all outputs"
            raise place.error(
                f"this is a second line of noise for {whose}",
                "Join the two with '+', or put another output in front: u: student.",
            )
        lines[name] = subtrees(tree)[0], line
        owners |= dict.fromkeys(outputs.get(name, ()), name)
    others = sorted({a for own in outputs.values() for a in own} - owners.keys())
    uses = [Use("white", "noise.white", [], others)] * ("" not in lines)
    for name, (tree, line) in lines.items():
        prefix = f"noise.{name}." if name else "noise."
        uses += _uses(tree, line, prefix, [*outputs.get(name, others)], columns)
    uses = [use for use in uses if use.outputs]
    return () if [use.name for use in uses] == ["noise.white"] else tuple(uses)


def _uses(
    root: Tree, line: Line, prefix: str, outputs: list[int], columns: Sequence[str]
) -> Iterator[Use]:
    seen: Counter[str] = Counter()
    earlier = set()
    for tree in _summands(root, line):
        callee, *arguments = subtrees(tree) if tree.data == "call" else [tree]
        kind, place = name_of(callee).lower(), place_of(callee, line)
        if not kind:
            raise place.error(
                "noise holds no numbers, signs, products or powers",
                f"{_FORM} Their sizes are estimated, or given when the model is used.",
            )
        if kind not in TERMS:
            hint = "".join(
                f"Did you mean '{n}'? " for n in difflib.get_close_matches(kind, TERMS, 1)
            )
            raise place.error(f"'{name_of(callee)}' is not a term of the noise", hint + _FORM)
        term, count = TERMS[kind], len(arguments)
        if not term.arguments[0] <= count <= term.arguments[1]:
            names = ", ".join(f"{prefix}{kind}.{key}" for key in term.settings) or "noise_variance"
            raise place.error(
                f"'{kind}' cannot have {count} argument{'s' * (count != 1)}",
                f"Write it as in {term.example}. Give or estimate {names} when the model is used.",
            )
        own = _columns(arguments, line, columns)
        if term.white and (rivals := [name for name in seen if TERMS[name].white and name != kind]):
            raise place.error(f"'{kind}' takes the place of '{rivals[0]}'", "Keep one of the two.")
        if (kind, *sorted(own)) in earlier and len(term.settings) < 2:
            raise place.error(f"this '{kind}' repeats an earlier one", "Remove one of the two.")
        earlier.add((kind, *sorted(own)))
        seen[kind] += 1
        yield Use(kind, f"{prefix}{kind}{seen[kind] if seen[kind] > 1 else ''}", own, outputs)


def _summands(root: Tree, line: Line) -> list[Tree]:
    found, pending = [], [root]
    while pending:
        if (tree := pending.pop()).data == "add" and tokens(tree) == ["+"]:
            pending += reversed(subtrees(tree))
        else:
            found.append(tree)
    if len(found) > _MOST_TERMS:
        raise line.place.error(f"the noise has more than {_MOST_TERMS} terms", "Use fewer.")
    return found


def _columns(arguments: list[Tree], line: Line, columns: Sequence[str]) -> list[int]:
    found: list[int] = []
    for argument in arguments:
        name, place = name_of(argument), place_of(argument, line)
        if name not in columns:
            raise place.error(
                f"{repr(name) if name else 'this'} is not a coordinate or a covariate",
                f"Name a column of the data, and declare it: covariates: {name or 't'}",
            )
        if columns.index(name) in found:
            raise place.listed_twice(name)
        found.append(columns.index(name))
    return found
