"""The pool of threads."""

import threading

import pytest

from gpuedge._backends.threads import run_all, run_aside


def test_helpers_take_part_and_results_keep_their_order():
    meeting = threading.Barrier(3, timeout=60)

    def work(i):
        if i < 3:
            meeting.wait()
        return i * i

    assert run_all(work, range(50), 3) == [i * i for i in range(50)]


def test_an_error_on_a_helper_reaches_the_caller_and_the_pool_lives_on():
    meeting, caller = threading.Barrier(2, timeout=60), threading.current_thread()

    def work(_):
        meeting.wait()
        if threading.current_thread() is not caller:
            raise MemoryError

    for _ in range(2):
        with pytest.raises(MemoryError):
            run_all(work, range(2), 2)


def test_no_caller_waits_for_a_helper_that_is_busy_elsewhere():
    started, finish = threading.Event(), threading.Event()
    result = run_aside(lambda: started.set() or finish.wait(60), 2)
    assert started.wait(60)
    assert run_all(str, range(3), 2) == ["0", "1", "2"]
    assert run_aside(threading.current_thread, 2)() is threading.current_thread()
    finish.set()
    assert result() is True


def test_an_error_in_work_set_aside_is_not_lost():
    with pytest.raises(ZeroDivisionError):
        run_aside(lambda: 1 / 0, 2)()
