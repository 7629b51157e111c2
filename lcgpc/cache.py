"""`lcgpc.compile`: generated modules in the user's cache."""

import hashlib
import importlib.metadata
import importlib.util
import json
import os
from functools import cache
from pathlib import Path
from types import ModuleType

from lcgpc.folder import is_whole, write_module
from lcgpc.limits import Limits
from lcgpc.syntax.source import Source
from lcgpc_runtime.errors import InputError, warn
from lcgpc_runtime.host.storage import cache_folder


def compile(
    source: str | os.PathLike[str],
    *,
    parametrizable_part: bool = False,
    max_seconds: float = Limits.seconds,
    max_order: int = Limits.order,
    max_nesting: int = Limits.nesting,
) -> ModuleType:
    """Compile a system and return its module, from the user's cache if it is there.

    `source` is the path of a system file, or the text of one (a string with a newline). A system
    whose solutions no prior covers is refused; `parametrizable_part` asks for rker(A) alone.
    """
    limits = Limits(max_seconds, max_order, max_nesting)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"source must be a path or a system's text, not {type(source).__name__}.")
    if isinstance(source, str) and ("\n" in source or "\r" in source):
        system = Source.from_text(source)
    else:
        system = Source.from_file(Path(source))
    return cached(system, limits, bool(parametrizable_part))


def cached(
    system: Source, limits: Limits, parametrizable_part: bool = False, pinned: str = ""
) -> ModuleType:
    """`pinned` is a B, as sections of a system file, to use in place of the computed one."""
    folder = _folder(system, parametrizable_part, pinned)
    if not is_whole(folder):
        from lcgpc.compiler import translate  # SymPy takes longer to import than all the rest.

        files = translate(system, limits, parametrizable_part, pinned).files
        write_module(folder, files, sealed=True)
    for warning in [] if pinned else json.loads((folder / "module.json").read_bytes())["warnings"]:
        warn(warning)
    return import_folder(folder)


def compiled_with(
    system: Source, parametrizable_part: bool, parametrization: str
) -> ModuleType | None:
    """The module in the cache, if there is one and it has this B."""
    folder = _folder(system, parametrizable_part, "")
    if is_whole(folder):
        content = json.loads((folder / "module.json").read_bytes())
        if content["parametrization"] == parametrization:
            return import_folder(folder)
    return None


def _folder(system: Source, parametrizable_part: bool, pinned: str) -> Path:
    identity = f"{_compiler_identity()} {parametrizable_part} {pinned!r} {system.text}"
    return cache_folder("modules") / f"lcgpc_{hashlib.sha256(identity.encode()).hexdigest()[:24]}"


def import_folder(folder: Path) -> ModuleType:
    """Import a generated module, and build it if need be, without touching `sys.modules`."""
    spec = importlib.util.spec_from_file_location(folder.name, folder / "__init__.py")
    assert spec
    assert spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@cache
def _compiler_identity() -> str:
    """Changes with any file of the compiler, so that the cache never outlives a correction."""
    digest = hashlib.sha256(importlib.metadata.version("sympy").encode())
    for path in sorted(Path(__file__).parent.rglob("*")):
        if path.suffix in (".py", ".h", ".in", ".lark"):
            digest.update(path.read_bytes())
    return digest.hexdigest()
