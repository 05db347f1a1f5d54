import threading

import pytest

from sweeps.execution.background import in_background


def test_the_caller_goes_on_while_calls_run_in_order():
    went_on, done = threading.Event(), []
    with in_background() as submit:
        submit(lambda: done.append(went_on.wait(10)))
        went_on.set()
        submit(done.append, "second")
    assert done == [True, "second"]


@pytest.mark.parametrize("calls_after", [0, 2])
def test_a_failed_call_is_raised_and_nothing_follows_it(calls_after):
    done = []
    with pytest.raises(ZeroDivisionError), in_background() as submit:
        submit(divmod, 1, 0)
        for call in range(calls_after):
            submit(done.append, call)
    assert done == []
