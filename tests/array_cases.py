"""Systems for `array_gram`, most of which other tests build anyway, and arguments for them."""

import numpy as np

from lcgpc import examples
from tests.covariance.test_kernels import CASES
from tests.covariance.test_properties import SYSTEMS as VARYING
from tests.instruments import NOISY
from tests.systems import DIV, compiled

REFUSED = ["fibonacci", "heat", "oscillator", "tanks", "wave"]
BUNDLED = [name for name in examples.names() if name not in REFUSED]
LAPLACE = "coordinates: x, y\nunknowns: u\nequations: laplace(u) = 0\n"
SURVEY = "coordinates: x, y, z\nunknowns: B[x,y,z]\nequations:\n curl(B) = 0\n div(B) = 0\n"
KERNELS = {name: f"{text}kernel: {kernel}\n" for name, (text, kernel, _) in CASES.items()}
KERNELS |= {
    "half plane": LAPLACE + "parameters: h = 1\ndomain: y > 0\noutputs: up = u(x, y + h)",
    "half space": SURVEY + "domain: z > 0",
}
SYSTEMS = {name: name for name in BUNDLED} | KERNELS
SYSTEMS |= {name: VARYING[name] for name in ("varying delay", "mixed")}
SYSTEMS |= {
    "covariates": NOISY,
    "functions": DIV
    + "covariates: unused, a\nparameters: c = 0.1\noutputs:\n"
    + " s = cos(pi*a/9 + c)*u + sqrt(2)*log(x)*v\n w = exp(1)*sqrt(a)*u/cos(y) + sinh(c)*v\n"
    + "kernel: matern32\n",
    "closed forms": "coordinates: t\nunknowns: a, b\nequations: (1 + t^2)*dt(a) = 2*t*a\n",
}
STATIONARY = ["matern32", "matern52", "matern72, delay", "periodic", "restricted"]
FAR = {name: KERNELS[name] for name in (*STATIONARY, "half plane", "half space")}
FAR |= {"se": "bipendulum", "rq": DIV + "kernel: rq\n"}


def arguments(text, seed=0):
    """X, Z with two points of X, and a different value for every setting."""
    module, rng = compiled(text), np.random.default_rng(seed)
    manifest = module.GaussianProcess.get_prior().manifest
    width = len(module.coordinates) + len(manifest.columns.declared)
    X, Z = rng.uniform(0.5, 1.4, (4, width)), rng.uniform(0.5, 1.4, (5, width))
    Z[:2] = X[1:3]
    shapes = {slot.name: () if slot.labels is None else slot.size for slot in manifest.slots}
    return {
        "X": X,
        "Z": Z,
        "hyperparameters": {name: rng.uniform(0.7, 1.9, shape) for name, shape in shapes.items()},
        "parameters": {name: rng.uniform(0.5, 2, ()) for name in module.parameters},
    }


def mapped(function, *trees):
    """For each array in nested dicts."""
    if isinstance(trees[0], dict):
        return {key: mapped(function, *(tree[key] for tree in trees)) for key in trees[0]}
    return function(*trees)


def leaves(tree):
    found = []
    mapped(found.append, tree)
    return found
