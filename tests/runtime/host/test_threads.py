"""Work that is shared among Python's threads."""

import threading

from lcgpc_runtime.host import threads


def test_results_come_in_order():
    assert threads.mapped(abs, range(0, -100, -1), 3) == [*range(100)]


def test_a_caller_that_stops_leaves_little_work_behind():
    """As at Ctrl-C, whose traceback keeps the iterator alive."""
    done, enough = [], threading.Event()

    def work(item):
        done.append(item)
        if item == 500:
            enough.set()

    results = threads.results(work, range(1000), 2)
    next(results)
    assert not enough.wait(0.3)
    results.close()
    assert len(done) <= 16
