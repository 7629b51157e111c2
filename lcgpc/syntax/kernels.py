"""The `kernel:` section: sums and products of base kernels, for all latents or for one."""

from collections import Counter
from dataclasses import dataclass
from itertools import product

from lcgpc.kernels.base import BaseKernel
from lcgpc.kernels.registry import BASE_KERNELS
from lcgpc.limits import Limits
from lcgpc.syntax.declarations import Declarations
from lcgpc.syntax.parser import Tree, located, name_of, parse, place_of, subtrees, tokens
from lcgpc.syntax.sections import Line, Section
from lcgpc.syntax.source import Place

_MOST_TERMS = 64
_FORM = f"Join {', '.join(BASE_KERNELS)} with '+' and '*', as in se(x, y)*periodic(t) + linear."


@dataclass(frozen=True)
class Factor:
    kind: str
    name: str
    """Unique in the file: `se`, `se2`, `psi.matern52`."""
    axes: tuple[int, ...]
    variance: str
    """The unit of its variance; see `lcgpc_runtime.native.manifest.Slot`."""
    place: Place
    base: type[BaseKernel]


@dataclass(frozen=True)
class KernelLine:
    latents: tuple[str, ...]
    """Empty for the line that serves all latents without one of their own."""
    factors: tuple[Factor, ...]
    terms: tuple[tuple[Factor, ...], ...]
    """The line, multiplied out."""
    place: Place


def read_kernels(
    section: Section | None, declared: Declarations, nowhere: Place, limits: Limits
) -> tuple[KernelLine, ...]:
    """The lines, one of which is for all other latents."""
    lines = [_LineReader(line, declared).read(limits) for line in section.lines] if section else []
    general = [line for line in lines if not line.latents]
    if len(general) > 1:
        raise general[1].place.error(
            "this is a second kernel for all latents",
            "Join the two with '+', or put a latent in front: psi: matern52.",
        )
    default = [] if general else [_LineReader(Line("se", nowhere), declared).read(limits)]
    return (*lines, *default)


class _LineReader:
    def __init__(self, line: Line, declared: Declarations) -> None:
        self._line, self._declared, self._prefix = line, declared, ""
        self._factors: list[Factor] = []
        self._seen: Counter[str] = Counter()

    def read(self, limits: Limits) -> KernelLine:
        tree = parse(self._line, "kernel", limits)
        latents: tuple[str, ...] = ()
        if own := tokens(tree):
            name, self._prefix = str(own[0]), f"{own[0]}."
            latents = tuple(name + d for d in self._declared.latents.vectors.get(name, [""]))
        terms = self._terms(subtrees(tree)[0], "variance")
        return KernelLine(latents, tuple(self._factors), tuple(terms), self._line.place)

    def _terms(self, tree: Tree, variance: str) -> list[tuple[Factor, ...]]:
        """A product has one scale: that of its first factor. In each later factor the first
        variance is redundant, and any others are ratios to it."""
        if tree.data == "multiply":
            first, second = subtrees(tree)
            pairs = product(self._terms(first, variance), self._terms(second, "redundant"))
            terms = [a + b for a, b in pairs]
        elif tree.data == "add" and tokens(tree) == ["+"]:
            first, second = subtrees(tree)
            later = "variance" if variance == "variance" else "ratio"
            terms = self._terms(first, variance) + self._terms(second, later)
        else:
            return [(self._factor(tree, variance),)]
        if max(len(terms), len(self._factors)) > _MOST_TERMS:
            raise self._line.place.error(
                f"the kernel has more than {_MOST_TERMS} terms or factors", "Use a simpler one."
            )
        return terms

    def _factor(self, tree: Tree, variance: str) -> Factor:
        callee, *arguments = subtrees(tree) if tree.data == "call" else [tree]
        kind, place = name_of(callee).lower(), place_of(callee, self._line)
        if kind not in BASE_KERNELS:
            if kind:
                raise place.error(f"'{name_of(callee)}' is not a base kernel", _FORM)
            raise place.error(
                "a kernel holds no numbers, signs, quotients or powers",
                f"{_FORM} Variances and length scales are given when the model is used.",
            )
        self._seen[kind] += 1
        number = f"{'_' * kind[-1].isdigit()}{self._seen[kind]}" if self._seen[kind] > 1 else ""
        axes = self._axes(arguments) or tuple(range(len(self._declared.coordinates)))
        self._factors.append(
            Factor(kind, self._prefix + kind + number, axes, variance, place, BASE_KERNELS[kind])
        )
        return self._factors[-1]

    def _axes(self, arguments: list[Tree]) -> tuple[int, ...]:
        coordinates, axes = self._declared.coordinates, []
        for argument in arguments:
            if name_of(argument) not in coordinates:
                raise place_of(argument, self._line).error(
                    "this is not a coordinate",
                    f"A kernel may name any of {', '.join(coordinates)}.",
                )
            name, place = located(tokens(argument)[0], self._line)
            if coordinates.index(name) in axes:
                raise place.listed_twice(name)
            axes.append(coordinates.index(name))
        return tuple(axes)
