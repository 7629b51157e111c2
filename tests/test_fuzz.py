"""A quick, seeded version of `tests/fuzzing.py`."""

import random

import pytest

from tests import fuzzing


@pytest.mark.parametrize(("name", "count"), [("system", 80), ("model", 60), ("table", 150)])
def test_mutated_input_gives_a_result_or_our_own_error(name, count):
    target, draw = getattr(fuzzing, name), random.Random(0)
    seeds = fuzzing.seeds(target)
    for _ in range(count):
        content = fuzzing.mutated(draw.choice(seeds), draw)
        try:
            target(content)
        except Exception as error:
            pytest.fail(f"{error!r} from {content[:2000]!r}")
