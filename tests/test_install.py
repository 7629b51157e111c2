"""The package works away from the checkout. The slow tests fetch its dependencies with pip, and
`make test-install` runs them."""

import shlex
import shutil
import sys
import tarfile

import pytest
from packaging.requirements import Requirement

from tests.environments import COLAB, COLAB_EXTRAS, PROJECT, Environment, floors, run
from tests.systems import ROOT, needs
from tests.test_docs import blocks

EXTRAS = PROJECT["optional-dependencies"]
# finufft, the runtime's own C and threads, each against the exact solver.
SOLVERS = """
import sys, numpy as np, lcgpc
from generated import flow
assert lcgpc.__file__.startswith(sys.prefix) and flow.build_info()["threads"] == 2
assert abs(flow.gram([[0, 0], [1, 0]])[0, 2] - np.exp(-0.5)) < 1e-15
series = lcgpc.compile("coordinates: t\\nunknowns: f\\nequations: none\\nkernel: matern32\\n")
for module, solver in [(flow, "fourier"), (flow, "iterative"), (series, "state-space")]:
    X = np.random.default_rng(0).uniform(0, 4, (600, len(module.coordinates)))
    found, exact = (
        module.GaussianProcess(solver=own, noise_variance=0.01).condition(X, np.sin(X)).predict(X)
        for own in (solver, "exact")
    )
    assert np.abs(found - exact).max() < 1e-5, solver
"""


def test_colab_has_versions_that_are_allowed():
    wanted = {r.name: r for r in map(Requirement, PROJECT["dependencies"] + EXTRAS["dev"])}
    for name, version in (pin.split("==") for pin in COLAB + COLAB_EXTRAS):
        assert name not in wanted or version in wanted[name].specifier, name


def test_the_extras_that_gather_others_are_whole():
    """They cannot say lcgpc[...], which pip might look for in its index."""
    assert EXTRAS["files"] == EXTRAS["netcdf"] + EXTRAS["hdf5"] + EXTRAS["vtk"]
    assert {*EXTRAS["files"], *EXTRAS["dask"], *EXTRAS["zig"]} <= {*EXTRAS["dev"]}
    assert "lcgpc" not in {Requirement(line).name for own in EXTRAS.values() for line in own}


@pytest.mark.parametrize(
    ("system", "newest"),
    [
        ("Darwin Kernel Version 20.6.0: Thu Jul  6 22:12:47 PDT 2023", "2.2.0"),  # macOS 11
        ("Darwin Kernel Version 21.6.0: Mon Aug 22 20:19:52 PDT 2022", "2.3.0"),
        ("Darwin Kernel Version 22.6.0: Wed Jul  5 22:22:05 PDT 2023", "2.3.0"),
        ("Darwin Kernel Version 23.1.0: Mon Oct  9 21:27:24 PDT 2023", "2.6.0"),  # macOS 14
        ("#22~22.04.1-Ubuntu SMP PREEMPT_DYNAMIC", "2.6.0"),
    ],
)
def test_each_macos_asks_for_a_finufft_that_has_a_wheel_for_it(system, newest):
    lines = [r for r in map(Requirement, PROJECT["dependencies"]) if r.name == "finufft"]
    (own,) = [r for r in lines if r.marker.evaluate({"platform_version": system})]
    assert [*own.specifier.filter(["2.2.0", "2.3.0", "2.5.1", "2.6.0"])] == [newest]


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    """The sdist of a copy with no .git, the wheel of that sdist, and a git URL."""
    folder = tmp_path_factory.mktemp("packages")
    left_out = shutil.ignore_patterns(".venv*", ".git", ".*_cache", "build", "*.egg-info")
    source = shutil.copytree(ROOT, folder / "source", ignore=left_out)
    (source / "generated" / "div2" / "_kernel_stray.so").touch()
    builder = Environment(folder / "builder")
    builder.install("build")
    run(builder.python, "-m", "build", "--outdir", folder, source)
    author = ["-c", "user.name=lcgpc", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], [*author, "commit", "--no-verify", "-m", "Copy"]):
        run("git", *step, cwd=source)
    (sdist,), (wheel,) = folder.glob("*.tar.gz"), folder.glob("*.whl")
    tracked = set(run("git", "ls-files", cwd=source).splitlines())
    url = f"git+file://localhost{source}"  # After 'lcgpc @', pip 23 wants a host.
    return {"sdist": sdist, "wheel": wheel.as_uri(), "git": url}, tracked


def do_the_job_in_the_readme(environment, work):
    """With nothing but the environment's own programs on the PATH, if that has the zig extra."""
    work.mkdir()
    variables = {"LCGPC_CACHE_DIR": str(work / "cache"), "LCGPC_CFLAGS": "", "OMP_NUM_THREADS": "2"}
    if any(line.startswith("ziglang") for line in environment.versions()):
        variables |= {"PATH": str(environment.programs), "CC": ""}
    for language, text in [*blocks(ROOT / "README.md"), ("python", SOLVERS)]:
        if language == "lcgpc":
            (work / "flow.txt").write_text(text)
        elif language == "python":
            run(environment.python, "-c", text, cwd=work, **variables)
        else:
            for line in text.splitlines():
                program, *arguments = shlex.split(line.removeprefix("$ "))
                run(environment.programs / program, *arguments, cwd=work, **variables)


@needs("git")
@pytest.mark.slow
@pytest.mark.xdist_group("install")
@pytest.mark.parametrize(
    ("present", "extra"),
    [(COLAB, ""), (floors(), ""), ([], "[zig]")],
    ids=["colab", "floors", "no_compiler"],
)
def test_an_installed_copy_replaces_nothing_and_works(present, extra, packages, tmp_path):
    """From a wheel, and then in its place from a git URL."""
    environment = Environment(tmp_path / "env")
    if present:
        environment.install(*present)
    before = environment.versions()
    for origin in ("wheel", "git"):
        environment.install(f"lcgpc{extra} @ {packages[0][origin]}")
        assert before < environment.versions()
        do_the_job_in_the_readme(environment, tmp_path / origin)
        environment.pip("uninstall", "--yes", "lcgpc")
    shutil.rmtree(tmp_path / "env")  # It is most of a gigabyte.


@needs("git")
@pytest.mark.slow
@pytest.mark.xdist_group("install")
def test_the_sdist_holds_every_source_and_its_tests_run(packages, tmp_path):
    with tarfile.open(packages[0]["sdist"]) as archive:
        held = {own.name.partition("/")[2] for own in archive if own.isfile()}
    made = {name for name in held if "egg-info" in name} | {"PKG-INFO", "setup.cfg"}
    assert held - made == packages[1]
    run("tar", "--extract", "--strip-components=1", "--file", packages[0]["sdist"], cwd=tmp_path)
    own = {"cwd": tmp_path, "PYTHONPATH": str(tmp_path / "runtime")}
    run(sys.executable, "-m", "pytest", "--collect-only", **own)
    reading_files = [
        "tests/codegen/test_generated.py",
        "tests/runtime/saving",
        "tests/test_docs.py",
    ]
    run(
        sys.executable,
        "-m",
        "pytest",
        *reading_files,
        "-k",
        "not test_docs or (links and README)",
        **own,
    )
