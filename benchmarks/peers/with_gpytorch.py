"""GPyTorch: a kernel with three outputs for each input.

Its own `RBFKernelGrad` also computes the potential's rows and columns, and is slower.
"""

from typing import Any

import gpytorch
import numpy as np
import torch

from benchmarks.peers import Array

_PAIRS = 2**19  # in a block of the product


class _CurlFree(gpytorch.kernels.Kernel):
    has_lengthscale = True

    def num_outputs_per_input(self, x1: Any, x2: Any) -> int:
        return 3

    def forward(self, x1: Any, x2: Any, **_: Any) -> Any:
        scale = self.lengthscale.squeeze()
        r = (x1 / scale).T[:, :, None] - (x2 / scale).T[:, None, :]
        k = r.square().sum(0).mul_(-0.5).exp_().div_(scale**2)
        K = torch.empty(len(x1), 3, len(x2), 3, dtype=x1.dtype)
        torch.mul((-k * r).permute(1, 0, 2)[..., None], r.permute(1, 2, 0)[:, None], out=K)
        K.diagonal(dim1=1, dim2=3).add_(k[..., None])
        return K.view(3 * len(x1), -1)


def _kernel(lengthscale: float) -> Any:
    kernel = _CurlFree().double()
    kernel.lengthscale = torch.tensor(lengthscale, dtype=torch.float64)
    return kernel


def gram(X: Array, lengthscale: float, variance: float) -> Array:
    with torch.no_grad():
        return np.asarray(_kernel(lengthscale)(torch.from_numpy(X)).to_dense().mul_(variance))


def product(X: Array, W: Array, lengthscale: float, variance: float) -> Array:
    kernel, points, weights = _kernel(lengthscale), torch.from_numpy(X), torch.from_numpy(W.ravel())
    with torch.no_grad():
        blocks = points.split(max(1, _PAIRS // len(X)))
        out = torch.cat([kernel(block, points).to_dense() @ weights for block in blocks])
    return np.asarray(variance * out).reshape(W.shape)
