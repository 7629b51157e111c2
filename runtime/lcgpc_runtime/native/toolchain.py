"""The compiler's flags, and the machine that a binary is made for.

Python's own flags are left out. The binary does not link to Python, and on macOS they ask for two
architectures at once, which rules out -march=native.
"""

import os
import platform
import shlex
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

from lcgpc_runtime.errors import BuildError
from lcgpc_runtime.native import compilers
from lcgpc_runtime.native.compilers import Compiler

# GCC then compiles the functions side by side, which halves the wait for a very long kernel.
_QUICKER = "-flto=auto -flto-partition=max --param=ira-max-conflict-table-size=1"
_LONG = 150_000  # the size of source above which those flags are used
_FLAGS = ("-O2", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=default")
_NATIVE = ("-march=native", "-mcpu=native")  # The second is the spelling on ARM and POWER.
# Linking with one of these makes the whole process flush subnormal numbers to zero.
_UNSAFE = ("-ffast-math", "-Ofast", "-funsafe-math-optimizations", "-ffp-model=fast", "-mdaz-ftz")
_VARIABLES = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LCGPC_CFLAGS")
_OPENMP_PROBE = "#include <omp.h>\nint f(void) { return omp_get_max_threads(); }\n"


def identity() -> list[str]:
    """All that decides a binary besides its source. Finding it runs no compiler."""
    settings = [os.environ.get(name, "") for name in _VARIABLES]
    system = [sys.platform, platform.machine(), " ".join(platform.libc_ver())]
    return [*settings, *_FLAGS, *system, cpu_features()]


@cache
def cpu_features() -> str:
    """What -march=native means here."""
    try:
        with Path("/proc/cpuinfo").open(encoding="ascii", errors="replace") as lines:
            return next(line for line in lines if line.startswith(("flags", "Features", "isa")))
    except (OSError, StopIteration):
        if sys.platform == "darwin":
            query = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.run(query, capture_output=True, text=True).stdout
        return f"{platform.node()} {platform.processor()}"  # Unknown: never share a binary.


def link(sources: list[Path], library: Path) -> None:
    """Compile the sources, which lie in the library's folder."""
    own = compilers.words("LCGPC_CFLAGS")
    if unsafe := [flag for flag in own if flag in _UNSAFE]:
        raise BuildError(
            f"LCGPC_CFLAGS holds {unsafe[0]}, which makes the kernel wrong and flushes subnormal "
            "numbers in the whole process.\nRemove it."
        )
    compiler = compilers.find(library.parent)
    given = [*compiler.command, *compilers.words("CPPFLAGS"), *compilers.words("CFLAGS")]
    compiler = replace(compiler, command=_safe(given))
    if compiler.is_zig:  # It builds for this processor anyway, and probes would take it long.
        tuning = []
    else:
        size = max(source.stat().st_size for source in sources)
        tuning = _tuning(compiler, size, openmp="-fno-openmp" not in own)
    names = [source.name for source in sources]
    libraries = [*_safe(compilers.words("LDFLAGS")), "-lm"]
    done = compiler.run(*_FLAGS, *_system(), *tuning, *own, *names, "-o", library.name, *libraries)
    if done.returncode:
        raise BuildError(
            f"the kernel did not compile:\n{shlex.join(done.args)}\n{done.stdout.strip()[-6000:]}\n"
            "It needs GCC or Clang. Check the variables CC, CFLAGS and LCGPC_CFLAGS."
        )


def _system() -> list[str]:
    if sys.platform == "win32":
        return ["-include", str(Path(__file__).with_name("windows_heap.h"))]
    return ["-pthread"]


def _tuning(compiler: Compiler, size: int, openmp: bool) -> list[str]:
    """As far as the compiler has them. `size` is that of the source."""

    def accepts(*flags: str, code: str = "int f;\n") -> bool:
        return compiler.objection(*target, *flags, code=code) is None

    # Under Rosetta, Python's architecture is not the compiler's default.
    target = ["-arch", platform.machine()] * (sys.platform == "darwin")
    native = next(([flag] for flag in _NATIVE if accepts(flag)), [])
    quicker = _QUICKER.split() * (size > _LONG and accepts(*_QUICKER.split()))
    # On macOS and Windows finufft brings its own OpenMP, and a second one may abort the process.
    openmp = openmp and sys.platform not in ("darwin", "win32")
    openmp = openmp and accepts("-fopenmp", "-Wl,-z,defs", code=_OPENMP_PROBE)
    return [*target, *native, *quicker, *["-fopenmp"] * openmp]


def _safe(words: list[str]) -> list[str]:
    return [word for word in words if word not in _UNSAFE]
