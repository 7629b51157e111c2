"""The kinds of basis, by their names in a module's manifest."""

from lcgpc_runtime.priors.bases.basis import Basis, ClosedForms
from lcgpc_runtime.priors.bases.states import States
from lcgpc_runtime.priors.bases.waves import Waves

BASES: dict[str, type[Basis]] = {"functions": ClosedForms, "states": States, "waves": Waves}
