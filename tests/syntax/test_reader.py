import json
import random

import pytest

import lcgpc
from lcgpc import examples
from lcgpc.algebra.notation import Notation
from lcgpc.errors import LimitError
from lcgpc.limits import Limits
from lcgpc.report import as_json
from lcgpc.syntax.reader import read
from lcgpc.syntax.source import Source
from tests.systems import analysed, system

PLANE = "coordinates: x, y\nunknowns: u, v\nparameters: c = 2\n"
FIELD = "coordinates: x, y, z, t\nunknowns: B[x,y,z], p\n"


def entries(read):
    return [", ".join(map(Notation(read.ring).operator, row)) for row in read.A.rows]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (PLANE + "equations: dx(u) = -dy(v)", ["dx, dy"]),
        (PLANE + "equations: dx(dx(u)) + dy^2(v) = dx**2(v)", ["dx^2, -dx^2 + dy^2"]),
        (PLANE + "equations: c*(u + v)/4 = u*0.5", ["(c - 2)/4, c/4"]),
        (PLANE + "equations: (dx + c)(u(x, y)) = dy*v", ["dx + c, -dy"]),
        (PLANE + "equations: -c^2*u + 2^-1*v = 0", ["-c^2, 1/2"]),
        (PLANE + "equations: 1e-3*u = dx²(v)", ["1/1000, -dx^2"]),
        (PLANE + "equations: laplace(u) = v", ["dx^2 + dy^2, -1"]),
        (PLANE + "equations: none", []),
        (PLANE + "matrix: dx*x, (x*dx)^2", ["x*dx + 1, x^2*dx^2 + x*dx"]),
        (PLANE + "matrix: dx*(1/x), dy/x", ["1/x*dx - 1/x^2, 1/x*dy"]),
        (PLANE + "equations: dx(x*u)/x = dy(v)*y", ["dx + 1/x, -y*dy"]),
        (PLANE + "shifts: S = x + c, D = y - 1\nmatrix: S*x, D^2*y", ["(c + x)*S, (y - 2)*D^2"]),
        (PLANE + "shifts: S = x + 1\nequations: S(x*u) = v", ["(x + 1)*S, -1"]),
        (PLANE + "equations: u(x + 1, y) = v(x - 0.5, y)", ["S^2, -S^-1"]),
        (PLANE + "equations: dx(u(x + 2*c, y)) = x*v(x + c + 1, y)", ["dx*S^2, -x*S*S2"]),
        (
            PLANE + "matrix:\n (dx + 1)^2, 0 # first\n\n 1/c*dy, 2^3^2",
            ["dx^2 + 2*dx + 1, 0", "1/c*dy, 512"],
        ),
        (FIELD + "equations: div(B) = dt(p)", ["dx, dy, dz, -dt"]),
        (FIELD + "equations: curl(B) = 0", ["0, -dz, dy, 0", "dz, 0, -dx, 0", "-dy, dx, 0, 0"]),
        (FIELD + "equations: B = grad(p)", ["1, 0, 0, -dx", "0, 1, 0, -dy", "0, 0, 1, -dz"]),
        ("coordinates: y, x\nunknowns: B[y,x]\nequations: curl(B) = 0", ["dx, -dy"]),
        (
            "coordinates: a, b, s\nspace: b, a\nunknowns: V[a,b]\nequations: curl(V) = 0",
            ["db, -da"],
        ),
        ("coordinates: x\nunknowns: div, curl\nequations: dx(div) = curl", ["dx, -1"]),
    ],
)
def test_equations_give_their_matrix(text, rows):
    assert entries(system(text)) == rows


@pytest.mark.parametrize(
    ("text", "ring"),
    [
        (PLANE + "equations: x*u = dx(v)", "polynomial"),
        (PLANE + "equations: u/c = dx(v)\noutputs: w = u/x", "polynomial"),
        (PLANE + "equations: u/x = dx(v)", "rational"),
        (PLANE + "equations: u = dx(v)\nring: Rational", "rational"),
        ("coordinates: t\nunknowns: u, v\nequations: dt(u) = v(t - 1)", "polynomial"),
        ("coordinates: t\nunknowns: u, v\nequations: dt(u) = t*v", "rational"),
    ],
)
def test_the_ring_is_inferred(text, ring):
    assert json.loads(as_json(analysed(text)))["ring"] == ring


def test_decimals_are_exact():
    found = json.loads(as_json(analysed(PLANE + "matrix:\n0.1*dx, 0.3*dy\ndx, 3*dy")))
    assert found["B"] == [["3*dy"], ["-dx"]]
    assert found["A_prime"] == [["dx", "3*dy"]]


CLEAN = "# Flüssig\ncoordinates: x, y\nunknowns: u, v\nequations:\n  dx(u) - 2*dy(v) = 0\n"


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", " \n\n")),
        *(CLEAN.replace(" ", space).encode() for space in ("\t", "\xa0", "")),
        CLEAN.replace("coordinates", "Coordinates").replace("equations:", "EQUATIONS :").encode(),
        CLEAN.replace("unknowns", "\x1b[1;32munknowns\x1b[0m").encode(),
        CLEAN.replace("-", "−").replace("dx", "∂x").replace("*", "·").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(content, tmp_path):
    (tmp_path / "s.txt").write_bytes(content)
    assert entries(read(Source.from_file(tmp_path / "s.txt"), Limits())) == ["dx, -2*dy"]


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        ("", "1:1", "empty"),
        ("dx(u) = 0", "1:1", "no section"),
        ("coordinates: x\nequations: u = 0", "1:1", "no 'unknowns:'"),
        ("coordinates: x\nunknown: u", "2:1", "Did you mean 'unknowns:'"),
        (PLANE + "equations:", "4:1", "is empty"),
        (PLANE + "unknowns: w", "4:1", "twice"),
        (PLANE + "equations: none\nmatrix: 1, 1", "5:1", "both"),
        (PLANE + "equations: u*dx(u) = 0", "4:13", "not linear"),
        (PLANE + "equations: u^2 = v", "4:13", "not linear"),
        (PLANE + "equations: 1/u = v", "4:13", "not linear"),
        (PLANE + "equations: dx*sin(x)*u = 0", "4:21", "not clear"),
        (PLANE + "equations: c(u + v) = 0", "4:12", "not an operator"),
        (PLANE + "equations: u(0, y) = v", "4:12", "arguments of 'u'"),
        (PLANE + "equations: u(2*x, y) = v", "4:12", "arguments of 'u'"),
        (PLANE + "equations: dx(u) + dy(v)", "4:25", "no '='"),
        (PLANE + "equations: 2 u = v", "4:14", "product with '*'"),
        (PLANE + "equations: 0,5*u = v", "4:13", "','"),
        (PLANE + "equations: dx(u = v", "4:14", "not closed"),
        (PLANE + "equations: u/(c - c) = v", "4:13", "zero"),
        (PLANE + "equations: dx^0.5*u = v", "4:14", "whole number"),
        (PLANE + "equations: u*dx = v", "4:13", "acts on nothing"),
        (PLANE + "equations: c = 2", "4:14", "no unknown"),
        (PLANE + "equations: 9^9^9*u = v", "4:13", "digits"),
        (PLANE + "equations: __import__('os') = u", "4:23", "no meaning"),
        (PLANE + "matrix:\ndx, dy\n  dx", "6:3", "1 entry, and needs 2"),
        (PLANE + "matrix: 1/dx, 1", "4:10", "no inverse"),
        (PLANE + "matrix: dx/x, 1", "4:11", "1/x*dx"),
        (PLANE + "equations: u(y, x) = v", "4:12", "arguments of 'u'"),
        (PLANE + "equations: u(x + y, y) = v", "4:12", "arguments of 'u'"),
        (PLANE + "equations: u(x + 1) = v", "4:12", "arguments of 'u'"),
        (PLANE + "equations: u(x + w, y) = v", "4:18", "'w' is not declared"),
        (PLANE + "ring: polynomial\nequations: u/x = v", "5:12", "divides by a coordinate"),
        (PLANE + "shifts: S = 2*x\nmatrix: S, 1", "4:9", "by a constant"),
        (PLANE + "shifts: c = x + 1\nmatrix: 1, 1", "4:9", "both a parameter and a shift"),
        (PLANE + "shifts: S = x + 1\nmatrix: S^-1, 1", "5:10", "no inverse"),
        (PLANE + "shifts: S = x + 1\nequations: S(u) = v(x + 1, y)", "5:12", "by name and in"),
        (PLANE + "equations: none\noutputs: u = dx(v)", "5:10", "both an unknown and an output"),
        (PLANE + "equations: none\noutputs: w = u + 1", "5:10", "holds no function"),
        (PLANE + "equations: none\noutputs: dx(u)", "5:12", "not expected"),
        (PLANE + "parametrization: u = 0", "1:1", "no 'latents:'"),
        (PLANE + "latents: p\nparametrization: u = p", "5:1", "leaves out 'v'"),
        (PLANE + "latents: p\nparametrization: u = v, v = p", "5:22", "'v' is not declared"),
        (PLANE + "latents: p\nparametrization: u = p, u = p", "5:25", "twice"),
        (PLANE + "latents: p\nparametrization: u = grad(p)", "5:18", "gives ux, uy, not u"),
        (PLANE + "equations: none\nmean: u = 1/0", "5:12", "not a real number"),
        (PLANE + "equations: none\nmean: u = sqrt(-2)", "5:11", "not a real number"),
        (PLANE + "equations: none\nmean: u = exp(exp(exp(9)))", "5:15", "fits a double"),
        (PLANE + "equations: none\nmean: u = 9^9^9", "5:12", "too high"),
        (PLANE + "equations: none\nmean: u = eval(x)", "5:11", "not a known function"),
        (PLANE + "equations: none\nmean: u = v", "5:11", "not a coordinate"),
        (PLANE + "ring: weyl\nequations: none", "4:7", "not known"),
        (PLANE + "kernel: matern\nequations: none", "4:9", "not a base kernel"),
        (PLANE + "kernel: 2*se\nequations: none", "4:9", "no numbers"),
        (PLANE + "kernel: se - rq\nequations: none", "4:12", "no numbers"),
        (PLANE + "kernel: se(x, q)\nequations: none", "4:15", "not a coordinate"),
        (PLANE + "kernel: se(x, x)\nequations: none", "4:15", "listed twice"),
        (PLANE + "kernel: se\n rq\nequations: none", "5:2", "second kernel"),
        (PLANE + "kernel: se\nequatons: none", "5:1", "Did you mean"),
        (PLANE + "equations: none\nboundary: u = 0 on w = 0", "5:20", "not declared"),
        (FIELD + "equations: B = p", "3:14", "vector and a scalar"),
        (FIELD + "equations: div(p) = 0", "3:12", "needs a vector"),
        (FIELD + "parameters: dt = 0.1\nequations: none", "3:13", "derivative along t"),
        (FIELD + "parameters: Bx = 1\nequations: none", "3:13", "component of B"),
        (FIELD + "parameters: c\nequations: none", "3:13", "no default"),
        (FIELD + "parameters: c = 1e400\nequations: none", "3:13", "double"),
        ("coordinates: r, z\nunknowns: B[r,z]\nequations: div(B) = 0", "3:12", "'space: x, y'"),
    ],
)
def test_an_error_gives_its_place_and_cause(text, place, cause):
    with pytest.raises(lcgpc.Error) as raised:
        system(text)
    assert str(raised.value).startswith(f"<system>:{place}: ")
    assert cause in str(raised.value)
    assert isinstance(raised.value, ValueError)


def test_an_error_shows_the_line_and_a_remedy():
    with pytest.raises(lcgpc.Error) as raised:
        system(PLANE + "equations:\n  dx(u) + w = 0")
    assert str(raised.value).splitlines() == [
        "<system>:5:11: 'w' is not declared",
        "  dx(u) + w = 0",
        "          ^",
        "The unknowns are u, v. Add it under 'unknowns:' or 'parameters:'.",
    ]


@pytest.mark.parametrize(
    ("entry", "option", "value", "expected"),
    [
        ("dx^100000", "order", 100_000, "dx^100000"),
        ("(" * 10_000 + "dx" + ")" * 10_000, "nesting", 10_000, "dx"),
    ],
    ids=["order", "nesting"],
)
def test_a_limit_stops_the_reader_until_it_is_raised(entry, option, value, expected):
    source = Source.from_text(f"{PLANE}matrix: {entry}, 1")
    with pytest.raises(
        LimitError, match=f"limit of {getattr(Limits, option)}(?s:.*)--max-{option}"
    ):
        read(source, Limits())
    assert entries(read(source, Limits(**{option: value}))) == [f"{expected}, 1"]


def test_a_damaged_file_is_read_or_refused_with_our_own_error():
    rng, refused = random.Random(0), 0
    pieces = [*"()[],=+-*/^#:.0129 \n\txyuBé\0²", "dx", "curl", "1e9", "none", "(t + 1)"]
    for _ in range(1500):
        text = examples.text(rng.choice(examples.names())).partition("\n")[2]
        text += rng.choice(["", "mean: psi = sin(2)^2/3 - exp(1)\n", "latents: g[x,y]\n"])
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.randint(0, 2) :]
        try:
            system(text)
        except lcgpc.Error as error:
            refused += 1
            message = str(error)
            assert len(message.splitlines()) == 4
    assert 500 < refused < 1500
