import threading
import weakref

import pytest

from ctvcli.core.parallel import in_stages, start_workers


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_tasks_may_share_out_tasks_of_their_own(threads):
    with start_workers(threads) as workers:

        def row(n):
            return workers.sum(lambda m: sum(workers.each(lambda k: n * m * k, range(4))), range(5))

        assert list(workers.stream(row, range(6))) == [n * 10 * 6 for n in range(6)]


@pytest.mark.parametrize("threads", [1, 2])
def test_a_task_beside_a_block_is_done_once_by_its_end_and_its_failure_is_raised(threads):
    done = []
    with start_workers(threads) as workers:
        with workers.beside(lambda: done.append(1)):
            pass
        assert done == [1]
        with pytest.raises(ZeroDivisionError), workers.beside(lambda: 1 / 0):
            pass


def test_a_stop_ends_a_long_task_in_another_thread_at_its_next_step():
    begun, steps = threading.Event(), []

    def step(number):
        steps.append(number)
        begun.set()
        workers.closed[0].wait()

    with pytest.raises(KeyboardInterrupt), start_workers(2) as workers:
        workers.pool.submit(workers.each, step, range(100), 1)
        begun.wait()
        raise KeyboardInterrupt
    assert steps == [0]


def test_a_helper_that_never_started_holds_no_results():
    class Result:
        pass

    free = threading.Event()
    with start_workers(2) as workers:
        for _ in range(2):
            workers.pool.submit(free.wait)
        held = weakref.ref(workers.each(lambda _: Result(), range(2))[0])()
        free.set()
    assert held is None


def test_stages_take_their_shares_of_the_whole():
    told = []
    for each in in_stages(told.append, [1, 0, 3]):
        each(0.5)
    assert told == [0.125, 0.25, 0.625]
