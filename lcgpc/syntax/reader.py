"""Reads a whole system file."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from lcgpc.algebra.adjoined import Unadjoined
from lcgpc.algebra.functions import Function
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Ring
from lcgpc.limits import Limits
from lcgpc.syntax.boundary import Wall, read_boundary
from lcgpc.syntax.declarations import Names, read_declarations
from lcgpc.syntax.domain import Inequality, read_domain
from lcgpc.syntax.functions import read_function
from lcgpc.syntax.kernels import KernelLine, read_kernels
from lcgpc.syntax.linear import LinearReader, Row
from lcgpc.syntax.noise import read_noise
from lcgpc.syntax.parser import items, located, subtrees, tokens
from lcgpc.syntax.sections import SECTIONS, Section, split_sections
from lcgpc.syntax.shifts import read_shifts
from lcgpc.syntax.source import Place, Source
from lcgpc_runtime.noise.uses import Use
from lcgpc_runtime.observations import columns

_RINGS = ("polynomial", "rational")


@dataclass(frozen=True)
class System:
    """The equations A f = 0, with a column of A for each unknown, and the rest of the file."""

    source: Source
    unknowns: tuple[str, ...]
    defaults: dict[str, float]
    A: OperatorMatrix
    equations: tuple[Place, ...]
    """Where each row of A stands."""
    g: tuple[Function, ...]
    """The right-hand sides."""
    boundary: tuple[Wall, ...]
    domain: tuple[Inequality, ...]
    latents: tuple[str, ...]
    """Empty unless the file names them."""
    B: OperatorMatrix | None
    """The file's own parametrization."""
    outputs: tuple[str, ...]
    """Those beyond the unknowns."""
    C: OperatorMatrix
    """A row for each of `outputs`, and a column for each unknown, then for each of `latents`."""
    mean: dict[str, tuple[Function, Place]]
    kernels: tuple[KernelLine, ...]
    covariates: tuple[str, ...]
    """All that are declared. The ring has those that are used."""
    noise: tuple[Use, ...]
    sections: dict[str, Place]
    names: frozenset[str]
    pinned: bool
    """Whether `B` is one that the compiler once found, and a saved model has kept."""

    @property
    def ring(self) -> Ring:
        return self.A.ring

    @property
    def outputs_use_latents(self) -> bool:
        return any(any(row[len(self.unknowns) :]) for row in self.C.rows)

    @property
    def carried(self) -> list[int]:
        """The rows of C with covariates and no latents, to which a constant field adds a term that
        is not constant."""
        rows, width = enumerate(self.C.rows), len(self.unknowns)
        return [a for a, row in rows if self.ring.covariates_in(*row) and not any(row[width:])]

    @property
    def width(self) -> int:
        """Of a point in the C code."""
        return columns.width(self.ring.coordinates + self.ring.covariates, self.noise)

    @property
    def has_own_mean(self) -> bool:
        """Whether the file gives a solution as the mean of the unknowns."""
        return not self.mean.keys().isdisjoint(self.unknowns)

    @property
    def has_equations(self) -> bool:
        return "equations" in self.sections or "matrix" in self.sections


def read(
    source: Source, limits: Limits, pinned: str = "", functions: tuple[Function, ...] = ()
) -> System:
    """`pinned` holds `latents:` and `parametrization:`, in place of what would be computed. The
    ring adjoins `functions`, and those that the coefficients turn out to hold."""
    while True:
        try:
            return _read(source, limits, pinned, functions)
        except Unadjoined as wider:
            functions = wider.functions


def _read(source: Source, limits: Limits, pinned: str, functions: tuple[Function, ...]) -> System:
    sections, names = split_sections(source), Names()
    _check_outline(source, sections)
    if pins := bool(pinned) and ("parametrization" not in sections or "boundary" in sections):
        saved = split_sections(Source.from_text(pinned, "<the saved B>"))
        sections = sections | saved if "parametrization" in sections else saved | sections
    declared = read_declarations(sections, names, limits)
    words = {
        word for name in ("outputs", "noise") if name in sections for word in sections[name].words()
    }
    used = tuple(name for name in declared.covariates if name in words)
    ring = Ring(declared.coordinates, (*declared.parameters,), functions=functions, covariates=used)
    ring, moves = read_shifts(sections, ring, names, limits)
    reader, equations, given = LinearReader(ring, moves, declared, limits), [], []
    if "matrix" in sections:
        equations = list(reader.matrix(sections["matrix"]))
    if "equations" in sections:
        equations = list(reader.equations(sections["equations"]))
    if "parametrization" in sections:
        given = reader.parametrization(sections["parametrization"])
    outputs = reader.outputs(sections.get("outputs"), names)
    _check_shifts(ring, equations + given)
    ring = replace(ring, rational=_is_rational(sections, ring, equations, given))
    boundary = tuple(read_boundary(sections.get("boundary"), reader, ring, limits))
    if not (domain := read_domain(sections.get("domain"), ring, limits)):
        _check_whole_space(boundary, ring, sections)
    unknowns, latents = declared.unknowns.scalars, declared.latents.scalars

    places = {name: [a] for a, name in enumerate((*unknowns, *outputs))}
    places |= {name: [places[c][0] for c in own] for name, own in reader.vectors.items()}

    def matrix(rows: Iterable[Row], width: int) -> OperatorMatrix:
        return OperatorMatrix(ring, tuple(row.operators for row in rows), width)

    return System(
        source,
        unknowns,
        declared.parameters,
        matrix(equations, len(unknowns)),
        tuple(row.place for row in equations),
        tuple(row.value for row in equations),
        boundary,
        domain,
        latents,
        matrix(given, len(latents)) if given else None,
        tuple(outputs),
        matrix(outputs.values(), len(unknowns) + len(latents)),
        _mean(sections.get("mean"), ring, limits),
        read_kernels(sections.get("kernel"), declared, sections["unknowns"].place, limits),
        declared.covariates,
        read_noise(sections.get("noise"), places, ring.coordinates + used, limits),
        {name: section.place for name, section in sections.items()},
        names.taken(),
        pins,
    )


def _check_outline(source: Source, sections: dict[str, Section]) -> None:
    if not sections:
        raise source.lines()[0].error(
            "the file is empty",
            "It needs 'coordinates:', 'unknowns:' and 'equations:'; see `lcgpc example div2`.",
        )
    third = "matrix" if "matrix" in sections else "equations"
    third = "latents" if "parametrization" in sections else third
    for name in ("coordinates", "unknowns", third):
        if name not in sections:
            first = next(iter(sections.values()))
            raise first.place.error(
                f"the file has no '{name}:'", f"Add it: {name}: {SECTIONS[name]}"
            )
    if "matrix" in sections and "equations" in sections:
        raise sections["matrix"].place.error(
            "the file has both 'equations:' and 'matrix:'", "Keep one of the two."
        )
    for name, section in sections.items():
        if not section.lines:
            raise section.place.error(f"'{name}:' is empty", f"Fill it: {name}: {SECTIONS[name]}")


def _ring_kind(section: Section | None) -> str | None:
    if section is None:
        return None
    if (word := " ".join(line.text for line in section.lines)).lower() not in _RINGS:
        raise section.lines[0].place.error(
            f"'ring: {word}' is not known",
            f"Write {' or '.join(_RINGS)}, or leave the section out.",
        )
    return word.lower()


def _is_rational(
    sections: dict[str, Section], ring: Ring, equations: list[Row], given: list[Row]
) -> bool:
    chosen = _ring_kind(sections.get("ring"))
    dividing = [row for row in equations + given if not ring.is_polynomial(*row.operators)]
    if chosen == "polynomial" and dividing:
        raise dividing[0].place.error(
            "this line divides by a coordinate or holds a function of one, which "
            "'ring: polynomial' rules out",
            "Multiply it by the denominator, or write 'ring: rational'.",
        )
    if "boundary" in sections:
        return bool(dividing) or chosen == "rational"
    varying = not all(ring.is_constant(*row.operators) for row in equations)
    inferred = bool(dividing) or (varying and len(ring.coordinates) == 1)
    return chosen == "rational" if chosen else inferred


def _check_whole_space(
    boundary: tuple[Wall, ...], ring: Ring, sections: dict[str, Section]
) -> None:
    """What a boundary cannot do without a domain."""
    add = f"add the region of interest: {domain_line(ring)}"
    if boundary and ring.rational:
        raise sections["boundary"].place.error(
            "a boundary has no meaning in the rational ring, where one may divide by it",
            f"Keep to polynomial coefficients and leave out 'ring: rational', or {add}",
        )
    for wall in boundary:
        if wall.segment:
            raise wall.segment[0].place.error("'for' needs a domain", f"Leave it out, or {add}")
        if not ring.is_polynomial(*wall.condition.row):
            raise wall.place.error(
                "without a domain, a boundary condition may not divide by a coordinate, or hold "
                "a function of one as a coefficient",
                f"Multiply it by the denominator, or {add}",
            )


def domain_line(ring: Ring) -> str:
    """An example for this system."""
    return f"domain: {', '.join(f'0 < {x} < 1' for x in ring.coordinates)}"


def _check_shifts(ring: Ring, rows: list[Row]) -> None:
    """The algebra would take S(u) and u(t + 1) for unrelated, and give a wrong verdict."""
    invertible: dict[int, bool] = {}
    for row in rows:
        for powers in (powers for operator in row.operators for powers in operator):
            for shift, power in zip(ring.shifts, ring.split(powers)[1], strict=True):
                if (
                    power
                    and invertible.setdefault(shift.axis, shift.invertible) != shift.invertible
                ):
                    raise row.place.error(
                        f"'{ring.coordinates[shift.axis]}' is shifted by name and in an argument",
                        "Keep to one form: the names under 'shifts:', or arguments as in u(t + 1).",
                    )


def _mean(section: Section | None, ring: Ring, limits: Limits) -> dict[str, tuple[Function, Place]]:
    means = {}
    for tree, line in items(section, "definitions", limits):
        name, place = located(tokens(tree)[0], line)
        if name in means:
            raise place.error(f"'{name}' has two means", "Remove one of the two.")
        means[name] = read_function(subtrees(tree)[0], line, ring.symbols, limits), place
    return means
