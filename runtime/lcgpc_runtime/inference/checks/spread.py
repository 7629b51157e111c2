"""Whether the noise has another spread than the model's: by output, by the field's size, or with
heavy tails. Each is judged by the likelihood of every value given the others."""

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.noise.scatter import Errors, Scattering
from lcgpc_runtime.noise.uses import Use

_SCALES = np.geomspace(1e-8, 1e8, 65)  # times the model's noise
_DOF = {"noise.student.dof": np.array(3.0)}


class Spread:
    """`error`, `other` and `noise` are as in `Sample.cavities`, for the values of one output."""

    def __init__(self, error: Array, other: Array, noise: Array, field: Array) -> None:
        self._error, self._other, self._noise, self._field = error, other, noise, field
        values = self._gaussian(_SCALES[:, None] * noise)
        self.as_fitted, self.rescaled = float(self._gaussian(noise)), float(values.max())
        self.scale = float(_SCALES[values.argmax()])
        self.least, self.most = _SCALES[values >= values.max() - 2][[0, -1]]
        """The scales that the errors allow."""

    def _gaussian(self, noise: Array) -> Array:
        total = self._other + noise + 1e-300
        return np.asarray(
            -(np.square(self._error) / total + np.log(2 * np.pi * total)).sum(axis=-1) / 2
        )

    def relative(self) -> float:
        """The gain if part of the noise follows the field."""
        usual = np.mean(square := np.square(self._field)) or 1.0
        shares = np.array([0.003, 0.03, 0.3])[:, None]
        noise = self.scale * self._noise * (shares + (1 - shares) * square / usual)
        return max(float(self._gaussian(own * noise).max()) for own in (0.5, 1, 2)) - self.rescaled

    def student(self) -> float:
        """The gain with heavy tails. A Gaussian fit takes up the outliers, so its noise is too
        large, and so is the variance of its forecasts."""
        total = self._other + self.scale * self._noise
        z = np.square(self._error) / total
        if z.max() < 12:
            return 0.0
        share = min(1.0, float(np.median(z)) / 0.455) + 1e-12  # that of a Gaussian
        errors = Errors(self._error[:, None], share * self._other[:, None], np.zeros((len(z), 1)))
        found = []
        for own in (0.3, 0.7):
            white = own * share * self.scale * self._noise[:, None]
            scattering = Scattering([Use("student", "noise.student", [], [0])], _DOF, white)
            found.append(float(scattering.moments(errors).log_density.sum()))
        return max(found) - self.rescaled
