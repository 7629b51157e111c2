"""The C on machines that are not this one: run under QEMU, or only cross-compiled.
`make test-aarch64` runs these tests."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from lcgpc import examples
from lcgpc.compiler import Limits, Source, translate
from lcgpc.folder import write_module
from tests.systems import FREE, ROOT, needs, output

pytestmark = pytest.mark.slow
HERE, RUNTIME = Path(__file__).parent, ROOT / "runtime" / "lcgpc_runtime"
ARM = "aarch64-linux-gnu-gcc"
ZIG = [sys.executable, "-m", "ziglang", "cc"]
FLAGS = ["-O2", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-Wall", "-Wextra", "-Werror"]
QEMU = ["qemu-aarch64", "-E", "OMP_WAIT_POLICY=passive", "-L", "/usr/aarch64-linux-gnu"]
needs_zig = pytest.mark.skipif(
    not importlib.util.find_spec("ziglang"), reason="the zig extra is not installed"
)
each_arm_compiler = pytest.mark.parametrize(
    "cc",
    [
        pytest.param([ARM, "-fopenmp"], marks=needs(ARM), id="gcc-openmp"),
        pytest.param([ARM, "-pthread"], marks=needs(ARM), id="gcc"),
        pytest.param([*ZIG, "-target", "aarch64-linux-gnu"], marks=needs_zig, id="zig"),
    ],
)
SYSTEMS = {
    "channel": examples.text("channel") + "kernel: matern52",
    "sum": FREE + "kernel: matern32*periodic + rq*linear + constant",
}


def run(*command, cwd):
    return output(subprocess.run(command, cwd=cwd, capture_output=True, text=True))


@needs("qemu-aarch64")
@needs("cc")
@each_arm_compiler
@pytest.mark.parametrize("system", SYSTEMS)
def test_aarch64_gives_this_machine_s_values_with_any_number_of_threads(cc, system, tmp_path):
    write_module(tmp_path, translate(Source.from_text(SYSTEMS[system]), Limits()).files)
    flags = [*FLAGS, f"-I{tmp_path}"]  # zig would take "-I." for that of an earlier build.
    run("cc", *flags, "-pthread", HERE / "sanitized.c", "-lm", "-o", "here", cwd=tmp_path)
    run(*cc, *flags, HERE / "sanitized.c", "-lm", "-o", "there", cwd=tmp_path)
    run(*QEMU, "./there", cwd=tmp_path)  # every size around the edges of vectors and tiles
    one, three = (run(*QEMU, "./there", "values", count, cwd=tmp_path) for count in "13")
    assert one == three
    expected = run("./here", "values", "1", cwd=tmp_path)
    for found, own in zip(one.splitlines(), expected.splitlines(), strict=True):
        found, own = (np.array(line.split(), float) for line in (found, own))
        np.testing.assert_allclose(found, own, 0, 1e-11 * np.abs(own).max(), equal_nan=False)


@needs_zig
@pytest.mark.parametrize("target", ["aarch64-macos", "x86_64-macos", "x86_64-windows-gnu"])
def test_all_the_c_compiles_for_macos_and_windows(target, tmp_path):
    write_module(tmp_path, translate(Source.from_text(SYSTEMS["sum"]), Limits()).files)
    sizes = "typedef float real;\n#define FLOOR 1e-5\nenum { D = 3, L = 2, ORDER = 3 };\n"
    (tmp_path / "sizes.h").write_text(sizes)
    first = ["-include", RUNTIME / "native" / "windows_heap.h"] * ("windows" in target)
    first.append(f"-I{tmp_path}")
    for source in [tmp_path / "kernel.c", *RUNTIME.rglob("kernel.c")]:
        run(*ZIG, "-target", target, *FLAGS, *first, "-c", source, "-o", "k.o", cwd=tmp_path)
