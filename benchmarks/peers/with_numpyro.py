"""NumPyro's NUTS on `array_gram`: four chains on all cores, started from the fit."""

import os
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions, infer

from benchmarks.peers import Array

_CHAINS = 4
_DEVICES = 4 if (os.cpu_count() or 1) >= 4 else min(2, os.cpu_count() or 1)
numpyro.set_host_device_count(_DEVICES)
numpyro.enable_x64()


def sampler(
    module: ModuleType,
    times: Array,
    Y: Array,
    priors: Mapping[str, tuple[float, float]],
    start: Mapping[str, float],
    count: int,
    tune: int,
    dense: bool,
    acceptance: float,
) -> Callable[[], dict[str, Array]]:
    """Tuning and sampling are one compiled function, so that no compiling is timed."""

    def model() -> None:
        own = {
            name: numpyro.sample(name, distributions.LogNormal(np.log(median), width))
            for name, (median, width) in priors.items()
        }
        noise, parameters = own.pop("noise_variance"), {name: own.pop(name) for name in "ck"}
        K = module.array_gram(jnp.asarray(times), parameters=parameters, **own)
        normal = distributions.MultivariateNormal(jnp.zeros(Y.size), K + noise * jnp.eye(Y.size))
        numpyro.sample("Y", normal, obs=Y.ravel())

    first = {n: float(np.clip(start[n], m / 20, m * 20)) for n, (m, _) in priors.items()}
    nuts = infer.NUTS(
        model,
        dense_mass=dense,
        target_accept_prob=acceptance,
        init_strategy=infer.init_to_value(values=first),
    )
    state = nuts.init(jax.random.PRNGKey(0), tune)

    def step(state: Any, _: None) -> tuple[Any, Any]:
        state = nuts.sample(state, (), {})
        return state, state.z

    def chain(key: Any) -> Any:
        return jax.lax.scan(step, state._replace(rng_key=key), None, tune + count)[1]

    keys = jax.random.split(jax.random.PRNGKey(1), _CHAINS).reshape(_DEVICES, -1, 2)
    compiled = jax.pmap(lambda own: jax.lax.map(chain, own)).lower(keys).compile()
    return lambda: {
        name: np.exp(np.asarray(own)).reshape(_CHAINS, -1)[:, tune:]
        for name, own in compiled(keys).items()
    }
