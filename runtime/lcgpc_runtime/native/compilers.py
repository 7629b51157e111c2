"""Which C compiler builds: the one in CC, else the machine's, else that of the `zig` extra."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from lcgpc_runtime.errors import BuildError
from lcgpc_runtime.host.storage import cache_folder

_REMEDY = (
    "Install GCC or Clang (Debian and Ubuntu: apt install build-essential; Fedora: dnf install "
    'gcc; macOS: xcode-select --install), or the extra that brings one: pip install ".[zig]" in a '
    "clone of lcgpc."
)
_WINDOWS_REMEDY = 'Install the extra that brings one: pip install ".[zig]" in a clone. Or use WSL.'
_PROBE = "#include <stdlib.h>\nvoid *f(void) { return malloc(1); }\n"
# A probe that failed is repeated, as its cause may be mended.
_passed: set[tuple[str, ...]] = set()


@dataclass(frozen=True)
class Compiler:
    command: list[str]
    folder: Path
    """Where it runs."""

    @property
    def is_zig(self) -> bool:
        return Path(self.command[0]).stem == "zig" or "ziglang" in self.command

    def run(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        """Makes a shared library."""
        # zig keeps its own libraries in the first. Its cache of our objects must not be shared,
        # because it can mistake a header for one of the same name in another folder.
        shared = {"ZIG_GLOBAL_CACHE_DIR": str(cache_folder("zig"))}
        private = {"ZIG_LOCAL_CACHE_DIR": str(self.folder)}
        try:
            return subprocess.run(
                [*self.command, "-shared", *["-fPIC"] * (sys.platform != "win32"), *arguments],
                cwd=self.folder,
                env=shared | dict(os.environ) | private,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise _unusable(f"cannot run {self.command[0]}: {error.strerror}") from None

    def objection(self, *flags: str, code: str = _PROBE) -> str | None:
        """What it says against these flags and this code; None if it builds them."""
        if (probe := (*self.command, *flags, code)) not in _passed:
            (self.folder / "probe.c").write_text(code, "ascii")
            if (done := self.run(*flags, "probe.c", "-o", "probe.so")).returncode:
                return " ".join(done.stdout.split())[:300]
            _passed.add(probe)
        return None


def find(folder: Path) -> Compiler:
    if chosen := words("CC"):
        if command := _located(chosen):
            return Compiler(command, folder)
        cause = f"CC names {shlex.join(chosen)!r}, which is not a program here"
        raise BuildError(f"{cause}.\n{_remedy()} Then correct CC, or unset it.")
    cause = "no C compiler found"
    for command in _installed():
        if (objection := Compiler(command, folder).objection()) is None:
            return Compiler(command, folder)
        cause = f"{command[0]} cannot build a library: {objection}"
    if zig := _zig():
        return Compiler([zig, "cc"], folder)
    raise _unusable(cause)


def words(variable: str) -> list[str]:
    text = os.environ.get(variable, "")
    try:  # On Windows a backslash belongs to a path.
        return shlex.split(text.replace("\\", "/") if sys.platform == "win32" else text)
    except ValueError as error:
        raise BuildError(f"the variable {variable} cannot be read: {error}.\nCorrect it.") from None


def _installed() -> Iterator[list[str]]:
    """None on Windows, where GCC misaligns vectors on the stack, and MSVC has no such vectors."""
    if sys.platform != "win32":
        for choice in (sysconfig.get_config_var("CC") or "cc", "cc", "gcc", "clang"):
            if (command := _located(shlex.split(choice))) and not _is_stub(command[0]):
                yield command


def _is_stub(program: str) -> bool:
    """Without Apple's tools, /usr/bin/cc only opens a window that offers them."""
    if sys.platform != "darwin" or not program.startswith("/usr/bin/"):
        return False
    return subprocess.run(["/usr/bin/xcode-select", "-p"], capture_output=True).returncode != 0


def _located(command: list[str]) -> list[str] | None:
    path = shutil.which(command[0])
    return [str(Path(path).absolute()), *command[1:]] if path else None


def _zig() -> str | None:
    spec = importlib.util.find_spec("ziglang")
    if not (spec and spec.origin):
        return None
    return str(Path(spec.origin).absolute().with_name("zig" + ".exe" * (sys.platform == "win32")))


def _remedy() -> str:
    return _WINDOWS_REMEDY if sys.platform == "win32" else _REMEDY


def _unusable(cause: str) -> BuildError:
    return BuildError(f"{cause}.\n{_remedy()}")
