"""scikit-learn's conventions for an estimator, without depending on it."""

import copy
import inspect
from typing import Any, Self

from lcgpc_runtime.arrays import check_names


class Estimator:
    """`__init__` must store each keyword unchanged, under its own name."""

    _estimator_type = "regressor"

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments of the constructor."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change arguments of the constructor, for the next `condition` or `fit`."""
        check_names(list(params), "set_params", list(self.get_params()))
        vars(self).update(params)
        return self

    def __sklearn_clone__(self) -> Self:
        """A client is a connection, so clones share it."""
        params = self.get_params().items()
        return type(self)(**{n: v if n == "client" else copy.deepcopy(v) for n, v in params})

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags  # Only scikit-learn calls this.

        targets = TargetTags(required=True, multi_output=True)
        return Tags(estimator_type="regressor", target_tags=targets, regressor_tags=RegressorTags())

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        shown = {name: repr(value) for name, value in self.get_params().items()}
        changed = (
            f"{name}={text if len(text) < 80 else '...'}"
            for name, text in shown.items()
            if text != repr(defaults[name].default)
        )
        return f"{type(self).__name__}({', '.join(changed)})"
