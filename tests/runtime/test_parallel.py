import itertools
import threading
import time
from concurrent.futures import CancelledError

import pytest

import separatrix as sx
from separatrix.runtime.parallel import (
    cancelled_by,
    check_cancelled,
    map_ordered,
    map_threads,
    thread_count,
    threads,
)


def test_results_come_in_order_and_items_are_taken_as_needed():
    with sx.threads(3):
        results = map_ordered(lambda item: (item, thread_count()), itertools.count())
        assert list(itertools.islice(results, 50)) == [(item, 1) for item in range(50)]


def test_an_error_ends_the_other_tasks():
    def task(item):
        while item:
            check_cancelled()
            time.sleep(0.001)
        raise KeyboardInterrupt

    with sx.threads(2), pytest.raises(KeyboardInterrupt):
        list(map_ordered(task, range(4)))


def test_a_bad_thread_count_is_refused(monkeypatch):
    monkeypatch.setenv("SEPARATRIX_THREADS", "many")
    with pytest.raises(sx.InputError, match="SEPARATRIX_THREADS"):
        thread_count()


def test_a_cancellation_reaches_the_threads_of_a_map():
    event = threading.Event()

    def task(_):
        event.set()
        check_cancelled()

    with threads(2), cancelled_by(event), pytest.raises(CancelledError):
        list(map_threads(task, range(4)))
    check_cancelled()
