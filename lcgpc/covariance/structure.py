"""The file's kernel as a sum of independent terms, each a product of base kernels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.ring import Operator, Ring
from lcgpc.kernels.base import Linear
from lcgpc.kernels.registry import BASE_KERNELS
from lcgpc.syntax.kernels import Factor, KernelLine
from lcgpc_runtime.native.manifest import Slot


@dataclass(frozen=True)
class Term:
    """f = B g, where the g are independent, and the kernel of each is the product of `factors`."""

    factors: tuple[Factor, ...]
    B: OperatorMatrix
    """With the coordinates of `linear`, and without derivatives along which g is constant."""
    latents: tuple[str, ...]
    """Whose variance each column of B has."""


@dataclass(frozen=True)
class Structure:
    terms: tuple[Term, ...]
    slots: tuple[Slot, ...]
    """The hyperparameters, in the order in which the C code takes them."""


def structure(
    lines: Sequence[KernelLine], latents: Sequence[str], B: OperatorMatrix, finite: tuple[Slot, ...]
) -> Structure:
    """`finite` holds the slots of the finite part."""
    if finite and not latents:
        return Structure((Term((), B, ()),), finite)
    owned: dict[str, KernelLine] = {}
    for line in lines:
        for name in line.latents:
            if name not in latents:
                raise line.place.error(
                    f"'{name}' is not a latent or a section",
                    f"The latents are {', '.join(latents)}.",
                )
            if owned.setdefault(name, line) is not line:
                raise line.place.error(f"'{name}' has two kernels", "Join them with '+'.")
    terms, slots = [], []
    for line in lines:
        names = line.latents or tuple(name for name in latents if name not in owned)
        if names or not latents:
            columns = {name: B.columns[latents.index(name)] for name in names}
            terms += [_term(factors, columns, B) for factors in line.terms]
            slots += [slot for factor in line.factors for slot in _slots(factor, names, B.ring)]
    if len({slot.factor for slot in slots}) > 1:
        slots = [replace(slot, name=slot.qualified) for slot in slots]
    return Structure(tuple(terms), (*slots, *finite))


def check_smoothness(kernel: Structure, outputs: Sequence[str]) -> None:
    for term in kernel.terms:
        for factor in term.factors:
            orders = (
                (sum(powers[axis] for axis in factor.axes), output, latent)
                for output, row in zip(outputs, term.B.rows, strict=True)
                for latent, entry in zip(term.latents, row, strict=True)
                for powers in entry
            )
            order, output, latent = max(orders, key=lambda found: found[0], default=(0, "", ""))
            if order > (has := factor.base.smoothness):
                enough = [name for name, k in BASE_KERNELS.items() if order <= k.smoothness < 99]
                raise factor.place.error(
                    f"{factor.kind} is too rough: {output} takes {order} derivatives of {latent}, "
                    f"and its draws have {has}",
                    f"Use {', '.join([*enough, 'rq'])} or se.",
                )


def _term(
    factors: tuple[Factor, ...], columns: dict[str, tuple[Operator, ...]], B: OperatorMatrix
) -> Term:
    ring = B.ring
    moving = {a for f in factors if f.base.hyperparameters for a in f.axes}
    constant = set(range(len(ring.coordinates))) - moving
    linear = [f.axes for f in factors if issubclass(f.base, Linear)]
    rows, latents = [], []
    for (latent, column), axes in product(columns.items(), product(*linear)):
        monomial = ring.one
        for axis in axes:
            monomial *= ring.scalar(ring.symbol(ring.coordinates[axis]))
        composed = (ring.compose(entry, monomial) for entry in column)
        kept = ({p: c for p, c in a.items() if not any(p[i] for i in constant)} for a in composed)
        rows.append(tuple(map(ring.zero.new, kept)))
        latents.append(latent)
    return Term(factors, OperatorMatrix(ring, tuple(rows), B.height).transpose(), tuple(latents))


def _slots(factor: Factor, latents: tuple[str, ...], ring: Ring) -> Iterator[Slot]:
    axes = tuple(ring.coordinates[axis] for axis in factor.axes)
    for own in factor.base.hyperparameters:
        yield Slot(own.name, factor.name, own.name, own.unit, axes if own.per_axis else None)
    yield Slot("variance", factor.name, "variance", factor.variance, latents)
