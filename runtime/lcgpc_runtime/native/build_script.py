"""Compiles the kernel in the current folder: `python build_script.py NAME FLAG...`.

`build.py` runs this in a child process, because cffi changes directory and is not thread-safe.
"""

import logging
import sys
from pathlib import Path

import cffi

# To optimise cffi's wrappers would take as long as the kernel does, and gain nothing.
_PREAMBLE = """
#ifndef __clang__
#pragma GCC optimize("O0")
#endif
#include "kernel.h"
"""


def main(name: str, *flags: str) -> None:
    logging.basicConfig(level=logging.INFO, format="%(message)s")  # setuptools logs its commands
    header = Path("kernel.h").read_text(encoding="utf-8").splitlines()
    ffi = cffi.FFI()
    ffi.cdef("\n".join(line for line in header if not line.startswith("#")))
    options = {"extra_compile_args": list(flags), "extra_link_args": list(flags)}
    ffi.set_source(name, _PREAMBLE, sources=["kernel.c"], libraries=["m"], **options)
    try:
        ffi.compile(target="kernel.so", verbose=True)
    except cffi.VerificationError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(*sys.argv[1:])
