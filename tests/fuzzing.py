"""What every input must do to a reader: give a result, or our own error.

The tests feed these a few seeded mutations. For a long run under Atheris (the `fuzz` extra):

    python -m tests.fuzzing system|model|table [SECONDS]
"""

import importlib
import io
import json
import sys
import tempfile
import warnings
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from pkgutil import walk_packages
from random import Random

import numpy as np

SAVED = sorted(Path(__file__).with_name("saved").glob("*.npz"))
_SPACED = "( ) + - * / ^ = , : [ ] 0 1 2 0.5 1e308 1e-400 x y t u v psi dx dt sin sqrt log pi on"
WORDS = [
    *_SPACED.split(),
    *["\n", "\n  ", "kernel: ", "boundary: ", "mean: ", "outputs: ", "parameters: ", "latents: "],
    *["se", "matern32", "linear", "periodic", "constant", "none"],
    *["domain: ", "covariates: ", "noise: ", "<", ">", "<=", " for ", "white", "student"],
    *["relative", "drift(t)", "offset(x)", "linear(x, y)"],
]
_FLOW = "coordinates: x, y\nunknowns: u, v\nequations: dx(u) + dy(v) = 0\n"
SECTIONS = [
    _FLOW + "covariates: a, t, site\noutputs: speed = sin(pi*a/180)*u + cos(pi*a/180)*v\n"
    "noise: student + drift(t) + offset(site)\n",
    _FLOW + "covariates: c, s\nnoise:\n  u: white + relative\n  v: white + linear(c, s)\n",
    _FLOW + "domain: 0 < y < 1, x^2 + y^2 > 0.1\nboundary: v = 0 on y = 0 for -1 <= x <= 0\n",
    "coordinates: x, z\nunknowns: f\nequations: dx^2(f) + dz^2(f) = 0\ndomain: z > 0\n",
]
ODD = [
    None,
    True,
    -1,
    0,
    1e308,
    1e-320,
    float("nan"),
    10**30,
    "",
    "each",
    [],
    {},
    [[1, 2]],
    {"@": "data/X"},
]


@cache
def scratch():
    return tempfile.TemporaryDirectory()


def ours(read, content):
    import lcgpc

    path = Path(scratch().name, "input")
    path.write_bytes(content)
    with suppress(lcgpc.Error), warnings.catch_warnings(action="ignore", category=UserWarning):
        read(path)


def system(content):
    from lcgpc.compiler import Limits, Source, translate

    ours(lambda path: translate(Source.from_file(path), Limits(seconds=2)), content)


def table(content):
    from lcgpc.tables import read_table

    for coordinates in ("xy", "t"):
        ours(partial(read_table, coordinates=coordinates, outputs="uv", unknowns=2), content)


def model(content):
    """The checksums of the archive stop nearly all plain damage, so JSON stands for its member."""
    import lcgpc

    def use(path):
        gp = lcgpc.load(path, max_seconds=2)
        assert np.isfinite(gp.predict(np.ones((1, len(gp._prior.coordinates))))).all()

    if content.startswith(b"{"):
        alike = (own for own in saved() if str(own["model"]).encode()[:50] == content[:50])
        members = next(alike, saved()[0])
        np.savez(file := io.BytesIO(), **members | {"model": content.decode(errors="replace")})
        content = file.getvalue()
    ours(use, content)


@cache
def saved():
    return [dict(np.load(file)) for file in SAVED]


def seeds(target):
    from lcgpc import examples

    if target is system:
        return [text.encode() for text in (*map(examples.text, examples.names()), *SECTIONS)]
    if target is model:
        return [str(own["model"]).encode() for own in saved()] + [SAVED[0].read_bytes()]
    return [
        b"x,y,u,v\n0.5,1,2,\n1.5,2e3,nan,4\n",
        b"Run 1\nX [mm];Y [mm];U;V\nmm;mm;m/s;m/s\n2024-03-01 12:00;2,5;3;4\n2024-03-02;1;1;1\n",
        b'VARIABLES="X mm", "Y mm", "U", "V", "CHC" ZONE I=2\n1, 2, 3, 4, 1\n1, 2, 3, 4, -1\n',
        b'#DaVis 8 2D-vector "position" "mm"\n1,5\t2\t0\t0\n1\t2\t3\t4\n',
        b"# x y u v flags mask\n1 2 3 4 0 0\n1 2 nan nan 1 0\n",
        b"VARIABLES=x y u v\nZONE I=2 F=BLOCK SOLUTIONTIME=1\n1 2 2*3 4 5\n6 7\n"
        b"ZONE N=2 E=1 VARSHARELIST=([1-2]=1) SOLUTIONTIME=2\n1 2\n3 4\n1 2\n",
        b"%CTF: 1\n%FileType: LLUV rdls\n%Site: A\n%TimeStamp: 2024 07 01 01 00 00\n%Origin: 4 3\n"
        b"%TableColumnTypes: LOND LATD VELO VFLG HEAD u\n%TableStart:\n3 4 1 0 90 1\n%TableEnd:\n",
        b" Format IAGA-2002 |\nDATE TIME DOY AX AY AU |\n"
        b"2020-01-02 00:01:00.000 002 1 2 99999.00\n",
        b"#YY MM DD hh mm x y u\n#yr mo dy hr mn m m m/s\n"
        b"2020 01 02 00 00 1 2 MM\n98 1 2 3 4 5 6 7\n",
        b'X, Y, Z, Vector data "U"\n1 2 3 4 5 6\n1 3 3 Nan Nan Nan\n',
        b"x;time;y;U:0;U:1;sigma\n13/02/2024;1:00 PM;1 Mar 24;1;-9999;0\n"
        b"01/03/2024;2:00;2 Mar 24;1;2;-1\n",
        b"year,month,day,x,y,u\n2024,3,1,12:00:01,20240301T1200Z,1\n",
    ]


def mutated(content, random):
    """One value of JSON, or a few pieces of anything else."""
    if content.startswith(b"{"):
        root = parent = json.loads(content)
        while True:
            key = random.choice([*parent] if isinstance(parent, dict) else range(len(parent)))
            if not (
                isinstance(parent[key], dict | list) and parent[key] and random.random() < 0.85
            ):
                parent[key] = random.choice(ODD)
                return json.dumps(root).encode()
            parent = parent[key]
    for _ in range(random.randint(1, 2)):
        at, word = random.randrange(len(content) + 1), random.choice(WORDS).encode()
        content = (
            content[:at] + random.choice([b"", word]) + content[at + random.choice([0, 0, 1, 3]) :]
        )
    return content


def main(name, seconds="600"):
    import atheris

    with atheris.instrument_imports(include=["lcgpc", "lcgpc_runtime"]):
        importlib.import_module("lcgpc.compiler")
        for package in ("lcgpc.tables", "lcgpc_runtime.saving", "lcgpc_runtime.noise"):
            for module in walk_packages(importlib.import_module(package).__path__, package + "."):
                with suppress(ImportError):  # of an extra
                    importlib.import_module(module.name)

    def mutate(content, most, seed):
        """Half of the changes are whole words or values, which get further than bytes do."""
        with suppress(ValueError, IndexError):
            if seed % 2:
                return mutated(content, Random(seed))[:most]
        return atheris.Mutate(content, most)

    target = {"system": system, "model": model, "table": table}[name]
    (corpus := Path(scratch().name, "corpus")).mkdir()
    for number, content in enumerate(seeds(target)):
        (corpus / str(number)).write_bytes(content)
    options = [str(corpus), f"-max_total_time={seconds}", "-timeout=120"]
    atheris.Setup([sys.argv[0], *options], target, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
