"""The files of a generated module."""

import hashlib
import json
import re
from pathlib import Path
from string import Template

from lcgpc.analysis import Analysis
from lcgpc.codegen.arrays import array_module
from lcgpc.codegen.emit import bodies
from lcgpc.codegen.lower import Program
from lcgpc.codegen.manifest import HEADERS, manifest
from lcgpc.report import parametrization_lines

_STATIC = Path(__file__).with_name("c")


def module_files(analysis: Analysis, program: Program) -> dict[str, str]:
    """Text by file name. The folder needs nothing else from lcgpc, now or in a later version."""
    content = manifest(analysis)
    fingerprint = int(hashlib.sha256(json.dumps(content).encode()).hexdigest()[:12], 16)
    content["fingerprint"] = fingerprint
    notes = [*_header(analysis), "", *_meanings(analysis)]
    return {
        "system.txt": analysis.system.source.text,
        **{name: _static(name) for name in HEADERS},
        "kernel.c": _kernel(analysis, program, fingerprint),
        "arrays.py": array_module(analysis, program, notes, fingerprint),
        "module.json": _json(content),
        "__init__.py": Template(_static("__init__.py.in")).substitute(
            format_version=content["format_version"],
            covariates="covariates = _prior.covariates\n" * bool(analysis.system.covariates),
        ),
    }


def _header(analysis: Analysis) -> list[str]:
    # Users' names appear only in line comments. They are identifiers, so they cannot end one.
    ring = analysis.system.ring
    return [
        f"coordinates: {', '.join(ring.coordinates)}",
        *[f"covariates: {', '.join(ring.covariates)}"] * bool(ring.covariates),
        *parametrization_lines(analysis),
        "kernel: " + " + ".join("*".join(f.name for f in t.factors) for t in analysis.kernel.terms),
    ]


def _meanings(analysis: Analysis) -> list[str]:
    """Of each entry of the array `h`."""
    meanings = [
        f"{slot.name}{label and ' of '}{label}"
        for slot in analysis.kernel.slots
        for label in ([""] if slot.labels is None else slot.labels)
    ]
    meanings += [f"parameter {name}" for name in analysis.system.ring.parameters]
    return [f"  h[{i}]: {text}" for i, text in enumerate(meanings)]


def _kernel(analysis: Analysis, program: Program, fingerprint: int) -> str:
    outputs = analysis.output_names
    header = [*_header(analysis), "", *operation_counts(program)]
    numbered = [*enumerate(outputs)]
    pairs = {f"K[{a}][{b}]": f"{one}, {other}" for a, one in numbered for b, other in numbered}
    code = bodies(program, pairs)
    return Template(_static("kernel.c.in")).substitute(
        code,
        lanes=_static("lanes.h.in")
        * any(re.search(r"\beach(_pow)?\(", body) for body in code.values()),
        header="\n".join(f"// {line}".rstrip() for line in header),
        hyperparameters="\n".join(f"// {line}" for line in _meanings(analysis)),
        fingerprint=fingerprint,
        coordinate_count=analysis.system.width,
        feature_count=program.features,
        output_count=len(outputs),
        constant_count=len(program.constants),
        basis_size=len(program.routines["basis"].results),
        adjoint_count=program.adjoints,
        weight_count=max(1, program.weights),
        staged_count=len(program.staged),
        exponential_count=sum(node.op == "exp" for node in program.staged),
    )


def _json(content: dict[str, object]) -> str:
    """One key a line."""
    lines = (f'  "{key}": {json.dumps(own, ensure_ascii=False)}' for key, own in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _static(name: str) -> str:
    return (_STATIC / name).read_text(encoding="utf-8")


def operation_counts(program: Program) -> list[str]:
    routines = program.routines
    entries = routines["entries"].results.values()
    shared = routines["approach"].operations
    one, both = (shared + routines[name].operations for name in ("pair", "pair_both"))
    exps = sum(node.op == "exp" for node in routines["entries"].nodes)
    return [
        f"Operations for a pair of points, beside {exps} exp:",
        f"  Gram block  {routines['entries'].operations} "
        f"({program.unshared_operations} without CSE), "
        f"for {sum(entry.value != 0 for entry in entries)} non-zero entries of {len(entries)}",
        f"  product     {one} ({both} for both directions), {program.product_method}",
    ]
