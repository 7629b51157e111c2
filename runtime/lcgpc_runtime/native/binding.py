"""Calls into a plain shared library, which needs none of Python's headers to build.

To parse a header at each import would be slow. So cffi parses it once, before the build, and the
library carries the result: a few lines of Python, in the string `lcgpc_binding`.
"""

import ctypes
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lcgpc_runtime.errors import BuildError


@dataclass(frozen=True)
class Extension:
    ffi: Any
    lib: Any


def write_binding(header: str, folder: Path) -> Path:
    """The C file that defines that string."""
    import cffi

    ffi = cffi.FFI()
    try:
        ffi.cdef("\n".join(line for line in header.splitlines() if not line.startswith("#")))
    except (cffi.CDefError, cffi.FFIError) as error:
        raise BuildError(f"kernel.h cannot be read: {error}\nCompile the system again.") from None
    ffi.set_source("binding", None)
    code = Path(ffi.compile(tmpdir=str(folder))).read_bytes()
    source = folder / "binding.c"
    source.write_text(f"const char lcgpc_binding[] = {{{','.join(map(str, code))},0}};\n", "ascii")
    return source


def open_library(path: Path) -> Extension:
    """Raises OSError if it does not load."""
    # ctypes never unloads a library, which is as well: OpenMP's idle threads would crash.
    library = ctypes.CDLL(str(path))
    names: dict[str, Any] = {}
    exec(ctypes.string_at(ctypes.addressof(ctypes.c_char.in_dll(library, "lcgpc_binding"))), names)
    extension = Extension(names["ffi"], names["ffi"].dlopen(str(path)))
    if missing := [name for name in dir(extension.lib) if not hasattr(library, name)]:
        raise OSError(f"it lacks {missing[0]}")
    return extension
