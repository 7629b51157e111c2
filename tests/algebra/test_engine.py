"""Groebner bases and kernels in every ring, on seeded random matrices."""

import random
from itertools import combinations

import pytest
import sympy

from lcgpc.algebra import ore
from lcgpc.algebra.groebner import RowModule
from lcgpc.algebra.matrix import OperatorMatrix
from lcgpc.algebra.notation import Notation
from lcgpc.algebra.parametrize import parametrize
from lcgpc.algebra.terms import terms_of
from tests import reference
from tests.algebra import singular
from tests.systems import needs, system

RINGS = {
    "constant": ("coordinates: x, y", "dx dy"),
    "coordinates": ("coordinates: x, y", "x y"),
    "Weyl": ("coordinates: t", "t dt"),
    "Weyl in two": ("coordinates: x, y", "x y dx dy"),
    "shift": ("coordinates: t\nshifts: S = t + 1", "t S"),
    "delay": ("coordinates: t\nparameters: h = 1\nshifts: S = t - h/2", "t dt S h"),
}
every_ring = pytest.mark.parametrize(
    ("name", "kind"), [(name, kind) for name in RINGS for kind in ("polynomial", "rational")]
)


def matrix(name, kind, rows):
    unknowns = ", ".join(f"f{i}" for i in range(rows[0].count(",") + 1))
    return system(
        f"{RINGS[name][0]}\nunknowns: {unknowns}\nring: {kind}\nmatrix:\n" + "\n".join(rows)
    ).A


def entry(rng, name, degree):
    def term():
        factors = rng.choices(RINGS[name][1].split(), k=rng.randint(0, degree))
        return "*".join([rng.choice(["1", "-1", "2"]), *factors])

    return " + ".join(term() for _ in range(rng.choice([1, 1, 2])))


def matrices(name, kind):
    for seed, (height, width, degree) in enumerate([(1, 2, 2), (1, 3, 1), (2, 3, 1)] * 2):
        rng = random.Random(f"{name} {seed}")
        rows = [", ".join(entry(rng, name, degree) for _ in range(width)) for _ in range(height)]
        yield rng, matrix(name, kind, rows)


def describe(ring):
    shifts = {s.name: Notation(ring).moved(s.axis, s.step) for s in ring.shifts}
    return {"coordinates": list(ring.coordinates), "parameters": ring.parameters, "shifts": shifts}


@every_ring
def test_a_annihilates_b_applied_to_any_function(name, kind):
    for _, A in matrices(name, kind):
        names, text = describe(A.ring), Notation(A.ring).operator
        point = sympy.symbols([f"_{x}" for x in A.ring.coordinates])
        B = parametrize(A).B
        assert B.width >= A.width - A.height
        g = 1 / (17 + point[0] + 3 * point[-1] ** 2)
        values = dict(
            zip([*point, sympy.Symbol("h")], sympy.S(["7/3", "5/11", "2/13"]), strict=False)
        )
        for column in B.columns:
            f = [reference.act(text(b), g, names, point) for b in column]
            assert any(part.xreplace(values) != 0 for part in f)
            for row in A.rows:
                terms = [reference.act(text(a), f[j], names, point) for j, a in enumerate(row)]
                assert sum(terms).xreplace(values) == 0


@every_ring
def test_all_s_pairs_of_a_basis_reduce_to_zero(name, kind):
    def rank(term):  # another order than that of RowModule
        return (term[0] > 0, -sum(term[1:]), -term[0], *(-power for power in term[1:]))

    checked = 0
    for _, A in matrices(name, kind):
        terms = terms_of(A.ring, inverses=False)
        units = OperatorMatrix.identity(A.ring, A.width).rows
        tagged = [terms.pack(column + unit) for column, unit in zip(A.columns, units, strict=True)]
        basis = [ore.Reducer(g, terms, rank) for g in ore.groebner(tagged, terms, rank, set())]
        assert not any(ore.reduce(generator, basis, rank) for generator in tagged)
        for a, b in combinations(basis, 2):
            if a.lead[0] == b.lead[0]:
                assert not ore.reduce(ore.s_element(a, b), basis, rank)
                checked += 1
    assert checked or kind == "rational"


@every_ring
def test_row_operations_change_neither_module_nor_verdict(name, kind):
    for rng, A in matrices(name, kind):
        # The first rows of this matrix are unimodular, and the last is redundant.
        a, b = entry(rng, name, 1), entry(rng, name, 1)
        U = matrix(name, kind, ["0, -3", f"1, {a}", f"{b}, 1"] if A.height == 2 else [a, "2"])
        first, second = parametrize(A), parametrize(U @ A)
        assert first.complete == second.complete
        for one, other in ((first.B, second.B), (second.B, first.B)):
            assert RowModule(one.adjoint()).contains(other.adjoint().rows)


@every_ring
def test_the_involution_reverses_products_and_undoes_itself(name, kind):
    for _, A in matrices(name, kind):
        assert A.adjoint().adjoint() == A
        assert (A @ A.transpose()).adjoint() == A.transpose().adjoint() @ A.adjoint()


@needs("Singular")
@every_ring
def test_kernels_equal_those_of_singular(name, kind):
    for _, A in matrices(name, kind):
        M, ours = A.adjoint(), parametrize(A).B.adjoint()
        if kind == "polynomial":
            assert singular.is_left_kernel(ours, M)
        else:  # Localisation is exact: the polynomial kernel generates the rational one.
            theirs = matrix(name, kind, singular.left_kernel(M))
            assert RowModule(ours).contains(theirs.rows)
            assert RowModule(theirs).contains(ours.rows)
