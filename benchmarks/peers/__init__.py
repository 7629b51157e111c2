"""The covariance of a 3-D curl-free field, written for each peer in that library's own manner.

With r = x - z and w = 1 / lengthscale^2, the block is variance w (I - w r r^T) exp(-w |r|^2 / 2).
Each module has `gram(X, lengthscale, variance)` and `product(X, W, lengthscale, variance)`, in
float64, with NumPy arrays in and out, and in lcgpc's layout: row 3 i + a is output a at point i.

`likelihood(X, Y, settings)` gives the log likelihood, then its slopes along the length scale, the
variance and the noise variance. `posterior_mean` gives the mean at Z, and the relative residual.

Some also have `sphere_gram`, for B = x × grad. With c = x × z, its block is
variance w ((x . z) I - z x^T - w c c^T) exp(-w |r|^2 / 2).
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
