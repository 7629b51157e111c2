"""Which outputs are the components of a vector, as far as their names tell."""

from collections.abc import Sequence


def vectors(coordinates: Sequence[str], outputs: Sequence[str]) -> dict[str, dict[str, str]]:
    """For each vector, its component along each coordinate: B of Bx and By, or (u, v, w)."""
    found: dict[str, dict[str, str]] = {}
    for output in outputs:
        for axis in coordinates:
            stem = output.removesuffix(axis)
            if stem and stem != output:
                found.setdefault(stem, {})[axis] = output
    # exx and exy, or eyx and eyy, are a row of a tensor.
    found = {s: own for s, own in found.items() if len(s) == 1 or s[-1] not in coordinates}
    space = [axis for axis in coordinates if axis != "t"] if len(coordinates) > 2 else coordinates
    if len(space) <= 3 and "t" not in space:
        own = {axis: name for axis, name in zip(space, "uvw", strict=False) if name in outputs}
        found[f"({', '.join(own.values())})"] = own
    return {name: own for name, own in found.items() if len(own) > 1}
