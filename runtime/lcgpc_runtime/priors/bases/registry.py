"""The kinds of basis, by their names in a module's manifest."""

from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.priors.bases.basis import Basis
from lcgpc_runtime.priors.bases.closed_forms import ClosedForms
from lcgpc_runtime.priors.bases.pinned import Pinned
from lcgpc_runtime.priors.bases.polynomials import Polynomials
from lcgpc_runtime.priors.bases.states import States
from lcgpc_runtime.priors.bases.strips import Strips
from lcgpc_runtime.priors.bases.waves import Waves

BASES: dict[str, type[Basis]] = {
    "functions": ClosedForms,
    "states": States,
    "pinned": Pinned,
    "waves": Waves,
    "strips": Strips,
    "polynomials": Polynomials,
}


def kind_of(manifest: Manifest) -> type[Basis]:
    assert manifest.finite
    return BASES[manifest.finite["kind"]]
