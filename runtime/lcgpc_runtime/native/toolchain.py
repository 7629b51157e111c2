"""The C compiler, its flags, and the machine that a binary is made for."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from functools import cache
from pathlib import Path

from lcgpc_runtime.errors import BuildError

# GCC then compiles the functions side by side, which halves the wait for a very long kernel.
_QUICKER, _LONG = "-flto=auto -flto-partition=max --param=ira-max-conflict-table-size=1", 150_000
_FLAGS = ("-O2", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden")
_NATIVE = ("-march=native", "-mcpu=native")  # The second is the spelling on ARM and POWER.
# Linking with one of these makes the whole process flush subnormal numbers to zero.
_UNSAFE = ("-ffast-math", "-Ofast", "-funsafe-math-optimizations", "-ffp-model=fast", "-mdaz-ftz")
_VARIABLES = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")
_OPENMP_PROBE = "#include <omp.h>\nint f(void) { return omp_get_max_threads(); }\n"
_INSTALL = (
    "Install GCC or Clang (Debian and Ubuntu: apt install build-essential; Fedora: dnf install "
    "gcc; macOS: xcode-select --install), or name one in the variable CC."
)


def identity() -> list[str]:
    """All that decides a binary besides its source. Finding it runs no compiler."""
    settings = [os.environ.get(name, "") for name in (*_VARIABLES, "LCGPC_CFLAGS")]
    python = [sysconfig.get_config_var("EXT_SUFFIX"), " ".join(platform.libc_ver())]
    return [*settings, *_FLAGS, *python, cpu_features()]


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


def environment() -> dict[str, str]:
    """The environment for setuptools, with a compiler that exists and no unsafe flag."""
    result = dict(os.environ)
    for name in _VARIABLES:
        if words := [word for word in _words(name) if word not in _UNSAFE]:
            result[name] = shlex.join(words)
        else:
            result.pop(name, None)
    result["CC"] = shlex.join(_compiler(result.get("CC")))
    headers = Path(sysconfig.get_path("include"))
    if not (headers / "Python.h").is_file():
        raise BuildError(
            f"Python's C headers are missing: there is no Python.h in {headers}.\n"
            "Install them (Debian and Ubuntu: apt install python3-dev; Fedora: dnf install "
            "python3-devel)."
        )
    return result


def flags(environment: dict[str, str], scratch: Path, size: int = 0) -> list[str]:
    """For compiling and linking: our flags, as far as the compiler has them, then the user's.
    `size` is that of the source."""

    def accepts(flag: str, code: str) -> bool:
        (scratch / "probe.c").write_text(code)
        command = [*shlex.split(environment["CC"]), *flag.split(), "-shared", "-fPIC", "probe.c"]
        try:
            done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True)
        except OSError as error:
            raise BuildError(f"cannot run {command[0]}: {error.strerror}.\n{_INSTALL}") from None
        return done.returncode == 0

    own = _words("LCGPC_CFLAGS")
    if unsafe := [flag for flag in own if flag in _UNSAFE]:
        raise BuildError(
            f"LCGPC_CFLAGS holds {unsafe[0]}, which makes the kernel wrong and flushes subnormal "
            "numbers in the whole process.\nRemove it."
        )
    native = next(([flag] for flag in _NATIVE if accepts(flag, "int f;\n")), [])
    openmp = "-fno-openmp" not in own and accepts("-fopenmp", _OPENMP_PROBE)
    quicker = _QUICKER.split() * (size > _LONG and accepts(_QUICKER, "int f;\n"))
    return [*_FLAGS, *native, *quicker, *["-fopenmp"] * openmp, *own]


def _words(variable: str) -> list[str]:
    try:
        return shlex.split(os.environ.get(variable, ""))
    except ValueError as error:
        raise BuildError(f"the variable {variable} cannot be read: {error}.\nCorrect it.") from None


def _compiler(chosen: str | None) -> list[str]:
    choices = [chosen] if chosen else [sysconfig.get_config_var("CC") or "cc", "cc", "gcc", "clang"]
    for choice in choices:
        program, *arguments = shlex.split(choice)
        if path := shutil.which(program):
            return [str(Path(path).absolute()), *arguments]
    cause = f"CC names {chosen!r}, which is not a program here" if chosen else "no C compiler found"
    raise BuildError(f"{cause}.\n{_INSTALL}")
