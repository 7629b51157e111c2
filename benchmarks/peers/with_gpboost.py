"""GPBoost: Vecchia's approximation at its defaults, for one component with no equation."""

import gpboost
import numpy as np

from benchmarks.peers import Array


def fit_and_predict(X: Array, y: Array, Z: Array, rough: bool, each: bool) -> tuple[Array, Array]:
    """A derivative of a `matern52` latent has the smoothness 3/2. For `se` it gets 5/2, the most
    that GPBoost has in closed form."""
    model = gpboost.GPModel(
        likelihood="gaussian",
        gp_coords=X,
        gp_approx="vecchia",
        cov_function="matern_ard" if each else "matern",
        cov_fct_shape=1.5 if rough else 2.5,
    )
    average = y.mean()
    model.fit(y - average)
    found = model.predict(gp_coords_pred=Z, predict_var=True, predict_response=False)
    return average + found["mu"], np.sqrt(found["var"])
