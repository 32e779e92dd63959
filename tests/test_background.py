import pytest

from ctvcli.background import Background


@pytest.mark.parametrize("threaded", [False, True])
def test_jobs_run_in_order_and_the_last_ones_failure_is_raised(threaded):
    done = []
    with pytest.raises(ZeroDivisionError), Background(threaded) as background:
        for number in range(20):
            background.do(lambda number=number: done.append(number))
        background.do(lambda: 1 / 0)
    assert done == list(range(20))
