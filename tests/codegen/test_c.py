"""The C itself: warnings, other instruction sets, and the vector exp."""

import ctypes
import platform
import subprocess

import mpmath
import numpy as np
import pytest

import lcgpc
from lcgpc import examples
from lcgpc.compiler import translate
from lcgpc.folder import write_module
from lcgpc.limits import Limits
from lcgpc.syntax.source import Source
from lcgpc_runtime.native.toolchain import cpu_features
from tests import reference
from tests.reference import assert_close
from tests.systems import FREE, HEAT, ROOT, compiled, needs, output

X86 = platform.machine() == "x86_64"
NATIVE = "-march=native" if X86 else "-mcpu=native"
each_compiler = pytest.mark.parametrize(
    "cc", [pytest.param(c, marks=needs(c)) for c in ("gcc", "clang")]
)


def build(cc, *arguments, cwd):
    output(subprocess.run([cc, *arguments], cwd=cwd, capture_output=True, text=True))


@each_compiler
@pytest.mark.parametrize(
    "flags",
    [[NATIVE, "-fopenmp", "-O3"], pytest.param(["-O1"], marks=pytest.mark.slow)],
    ids=["native", "plain"],
)
def test_the_c_is_clean_under_all_warnings(cc, flags, tmp_path):
    for text in (
        examples.text("maxwell"),
        examples.text("sphere"),
        examples.text("delay"),
        FREE + "mean: f = sin(t)\nkernel: matern32*periodic + rq*linear + constant",
        HEAT,
    ):
        write_module(tmp_path, translate(Source.from_text(text), Limits(), True).files)
        build(cc, "-Wall", "-Wextra", "-Werror", "-std=c11", *flags, "-c", "kernel.c", cwd=tmp_path)


@each_compiler
@pytest.mark.skipif(not X86, reason="the flags are for x86-64")
@pytest.mark.parametrize(
    ("flags", "feature", "lanes"),
    [("", "avx512f", 8), ("-march=haswell", "avx2", 4), ("-march=x86-64 -fno-openmp", "sse2", 2)],
)
def test_every_vector_width_gives_the_same_values(cc, flags, feature, lanes, monkeypatch):
    if feature not in cpu_features().split():
        pytest.skip(f"this processor has no {feature}")
    rng = np.random.default_rng(0)
    X, W = rng.normal(size=(2, 301, 3))
    K = reference.gram(compiled("div3"), X)
    monkeypatch.setenv("CC", cc)
    monkeypatch.setenv("LCGPC_CFLAGS", flags)
    module = lcgpc.compile(examples.text("div3"))
    assert module.build_info()["vector_width"] == lanes
    if "-fno-openmp" in flags:
        assert not module.build_info()["openmp"]
    assert_close(module.gram(X), K)
    for Z in (X, None):
        assert_close(module.matvec(X, Z, W).ravel(), K @ W.ravel())


@each_compiler
@pytest.mark.parametrize("flags", [[NATIVE, "-ffp-contract=fast"], ["-ffp-contract=off"]])
def test_the_vector_exp_is_within_two_ulp_and_underflows_to_zero(cc, flags, tmp_path):
    (tmp_path / "e.c").write_text(
        '#include "functions.h"\ndouble e(double x) { return vec_exp(splat(x))[0]; }'
    )
    include = f"-I{ROOT / 'lcgpc' / 'codegen' / 'c'}"
    build(cc, "-O3", *flags, include, "-shared", "-fPIC", "e.c", "-o", "e.so", cwd=tmp_path)
    exp = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(("e", ctypes.CDLL(tmp_path / "e.so")))
    rng = np.random.default_rng(0)
    edges = -np.log(2) * (np.arange(1021) + 0.5)  # where the range reduction changes its mind
    with mpmath.workprec(100):
        for x in np.concatenate([rng.uniform(-708, 0, 3000), -np.logspace(-20, 1, 3000), edges]):
            assert abs(exp(x) - mpmath.exp(x)) <= 2 * np.spacing(np.exp(x))
    assert [exp(x) for x in (0.0, -709, -746, -1e18, -1e300, -np.inf)] == [1, 0, 0, 0, 0, 0]


@each_compiler
def test_the_other_vector_functions_equal_mpmath(cc, tmp_path):
    exact = {"log1p": mpmath.log1p, "sin_pi": mpmath.sinpi, "cos_pi": mpmath.cospi}
    (tmp_path / "f.c").write_text(
        '#include "functions.h"\n'
        + "".join(f"double f_{f}(double x) {{ return vec_{f}(splat(x))[0]; }}\n" for f in exact)
    )
    include = f"-I{ROOT / 'lcgpc' / 'codegen' / 'c'}"
    build(cc, "-O3", NATIVE, include, "-shared", "-fPIC", "f.c", "-o", "f.so", "-lm", cwd=tmp_path)
    for name, reference_function in exact.items():
        function = ctypes.CDLL(tmp_path / "f.so")[f"f_{name}"]
        function.restype, function.argtypes = ctypes.c_double, [ctypes.c_double]
        points = [*np.linspace(0, 5, 1001), *np.logspace(-300, 15, 500)]
        for x in [*points, *([1e300] if name == "log1p" else -np.array(points))]:
            expected = float(reference_function(x))
            assert function(x) == pytest.approx(expected, rel=1e-15, abs=3e-16 * (name == "cos_pi"))


def test_any_identifier_is_an_ordinary_name():
    awkward = compiled(
        "coordinates: int, y0\nunknowns: E, I, ρ\n"
        "parameters: S = 1, N = 2, gamma = 3, lambda = 4, exp = 5\n"
        "equations: S*dint(E) + N*gamma*dy0(I) = lambda/exp*ρ\n"
    )
    plain = compiled(
        "coordinates: x, y\nunknowns: u, v, w\nparameters: a = 1, b = 2, c = 3, d = 4, e = 5\n"
        "equations: a*dx(u) + b*c*dy(v) = d/e*w\n"
    )
    assert (awkward.coordinates, awkward.outputs) == (("int", "y0"), ("E", "I", "ρ"))
    X = np.random.default_rng(0).normal(size=(5, 2))
    assert_close(
        awkward.gram(X, parameters={"lambda": 7}), reference.gram(plain, X, parameters={"d": 7})
    )
