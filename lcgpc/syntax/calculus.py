"""The built-in operators div, curl, grad and laplace, in Cartesian coordinates."""

from dataclasses import dataclass

from lcgpc.algebra.ring import Ring
from lcgpc.syntax.values import Field, Form, Misuse, Value, act, apply, total


@dataclass(frozen=True)
class Space:
    ring: Ring
    axes: tuple[str, ...]

    def d(self, axis: str, form: Form, sign: int = 1) -> Form:
        return apply(self.ring, sign * self.ring.generator(f"d{axis}"), form)

    def components(self, function: str, value: Value) -> dict[str, Form]:
        axes = ",".join(self.axes)
        if not isinstance(value, Field):
            raise Misuse(
                f"{function} needs a vector", f"Declare one under 'unknowns:' as v[{axes}]."
            )
        if value.components.keys() != set(self.axes):
            raise Misuse(
                f"the vector has components [{','.join(value.components)}], "
                f"but {function} acts on [{axes}]",
                "Make 'space:' and the components agree, or write the derivatives out.",
            )
        return value.components


def _div(space: Space, value: Value) -> Value:
    v = space.components("div", value)
    return total(space.ring, *(space.d(axis, v[axis]) for axis in space.axes))


def _curl(space: Space, value: Value) -> Value:
    if len(space.axes) not in (2, 3):
        raise Misuse(
            f"curl needs two or three dimensions, and space has {len(space.axes)}",
            "Name two or three coordinates under 'space:'.",
        )
    v = space.components("curl", value)

    def rotation(a: str, b: str) -> Form:
        return total(space.ring, space.d(a, v[b]), space.d(b, v[a], -1))

    if len(space.axes) == 2:
        return rotation(*space.axes)
    x, y, z = space.axes
    return Field({x: rotation(y, z), y: rotation(z, x), z: rotation(x, y)})


def _grad(space: Space, value: Value) -> Value:
    if not isinstance(value, Form):
        raise Misuse("grad needs a scalar", "Take the gradient of one component at a time.")
    return Field({axis: space.d(axis, value) for axis in space.axes})


def _laplace(space: Space, value: Value) -> Value:
    ring = space.ring
    operator = sum((ring.generator(f"d{axis}") ** 2 for axis in space.axes), ring.zero)
    return act(ring, operator, value)


BUILTINS = {"div": _div, "curl": _curl, "grad": _grad, "laplace": _laplace}
