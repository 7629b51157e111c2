"""How nearly a numerical basis meets the equations, for `compile` and `inspect`."""

import json
from dataclasses import replace

import numpy as np

from lcgpc.analysis import Analysis
from lcgpc.codegen.manifest import manifest
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.priors import hyper
from lcgpc_runtime.priors.domains.domain import domain_at
from lcgpc_runtime.priors.frame import Frame


def measured(analysis: Analysis) -> float:
    """That of a draw from the prior, at the default parameters and size, with length scales of a
    quarter of the domain. An open side is put at the domain's own size. An exact prior has 0."""
    if analysis.gap or analysis.exact:
        return 0.0
    from lcgpc_runtime.priors.bases.registry import kind_of

    own = Manifest.parse(json.dumps(manifest(analysis) | {"fingerprint": 0}))
    window = domain_at(own.domain, [*own.parameters.values()], len(own.coordinates)).window()
    settings = replace(hyper.defaults(own), frame=Frame.around(window))
    labels = [own.coordinates.index(x) for x in own.slots[0].labels or ()]
    settings.values["lengthscale"] = np.ptp(window, axis=0)[labels] / 4
    return kind_of(own)(None, own, settings).residual()
