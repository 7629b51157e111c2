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
        return int(x1.shape[-1])

    def forward(self, x1: Any, x2: Any, **_: Any) -> Any:
        scale = self.lengthscale.squeeze()
        r = (x1 / scale).T[:, :, None] - (x2 / scale).T[:, None, :]
        k = r.square().sum(0).mul_(-0.5).exp_().div_(scale**2)
        K = torch.empty(len(x1), len(r), len(x2), len(r), dtype=x1.dtype)
        torch.mul((-k * r).permute(1, 0, 2)[..., None], r.permute(1, 2, 0)[:, None], out=K)
        K.diagonal(dim1=1, dim2=3).add_(k[..., None])
        return K.view(len(r) * len(x1), -1)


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


def posterior_mean(
    X: Array, Y: Array, Z: Array, settings: Array, tol: float, budget: float
) -> tuple[Array, float]:
    """By GPyTorch's own conjugate gradients and preconditioner, on the dense matrix."""
    kernel, noise = _kernel(settings[0]), torch.tensor([settings[2] / settings[1]])
    points, y, options = torch.from_numpy(X), torch.from_numpy(Y.ravel()), gpytorch.settings
    with torch.no_grad(), options.cg_tolerance(tol), options.max_preconditioner_size(200):
        K = kernel(points).evaluate_kernel().add_diagonal(noise)
        weights = K.solve(y)
        blocks = torch.from_numpy(Z).split(max(1, _PAIRS // len(X)))
        mean = torch.cat([kernel(block, points).to_dense() @ weights for block in blocks])
        return np.asarray(mean).reshape(Z.shape), float((K @ weights - y).norm() / y.norm())


def likelihood(X: Array, Y: Array, settings: Array) -> Array:
    leaves = torch.tensor(settings, requires_grad=True)
    kernel, y = _DifferentiableCurlFree(leaves[0], leaves[1]), torch.from_numpy(Y.ravel())
    with gpytorch.settings.fast_computations(False, False, False):
        K = kernel(torch.from_numpy(X)).evaluate_kernel().add_diagonal(leaves[2:])
        value = gpytorch.distributions.MultivariateNormal(torch.zeros_like(y), K).log_prob(y)
    value.backward()
    return np.append(value.item(), leaves.grad)


class _DifferentiableCurlFree(_CurlFree):
    """Without the operations in place, which automatic differentiation does not allow."""

    has_lengthscale = False

    def __init__(self, lengthscale: Any, variance: Any) -> None:
        super().__init__()
        self.w, self.variance = lengthscale**-2, variance

    def forward(self, x1: Any, x2: Any, **_: Any) -> Any:
        r = x1.T[:, :, None] - x2.T[:, None, :]
        k = self.variance * self.w * torch.exp(-0.5 * self.w * r.square().sum(0))
        far, axes = -self.w * k, range(3)
        upper = {(a, b): far * (r[a] * r[b]) for a in axes for b in axes if a <= b}
        upper |= {(a, a): upper[a, a] + k for a in axes}
        rows = [torch.stack([upper[min(a, b), max(a, b)] for b in axes], -1) for a in axes]
        return torch.stack(rows, 1).view(3 * len(x1), -1)
