"""A solve keeps BLAS on one thread, shares large products among its own, and leaves nothing behind."""

import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import cmpsmanifold as cm
from cmpsmanifold._base.errors import quietly, warn_unconverged
from cmpsmanifold._base.threads import in_pieces, solver_threads
from plain_reference import Ring, random_state


def blas():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def workers(count=50):
    """The threads that take part in a large job, which must reach each item once."""
    seen, visits = set(), np.zeros(count, int)

    def work(piece):
        seen.add(threading.get_ident())
        visits[piece] += 1

    in_pieces(work, count, 2**12)
    assert (visits == 1).all()
    return seen


def test_blas_has_one_thread_during_a_solve_and_the_users_number_after_it():
    during = set()
    with threadpool_limits(2):
        before, running = blas(), threading.active_count()
        cm.ground_state(Ring(length=8.0), mean_particles=3, bond_dim=1, callback=lambda _: during.update(blas()))
        with solver_threads():
            workers()
        assert during <= {1} and blas() == before and threading.active_count() == running


@pytest.mark.parametrize(("allowed", "most"), [(1, 4), (2, 4), (2, 1)])
def test_the_users_limit_and_the_outermost_call_decide(allowed, most):
    with threadpool_limits(allowed):
        expected = min(most, *blas() or {1})
        with solver_threads(most), solver_threads():
            assert len(workers()) == expected and len(workers(3)) == 1
        assert len(workers()) == 1


def test_an_error_in_another_thread_is_raised():
    def work(piece):
        if piece.start == 1:
            raise MemoryError

    with threadpool_limits(2), solver_threads(), pytest.raises(MemoryError):
        in_pieces(work, 8, 2**16)


def test_the_number_of_threads_changes_no_digit():
    def step(allowed):
        objective, start = cm.Objective(Ring(length=400.0), junction="link"), random_state(24, 400.0, real=True)
        with threadpool_limits(allowed), solver_threads():
            state = objective.settle(start, start)
            return objective.precondition(state, objective.value_and_gradient(state)[1]).to_vector()

    np.testing.assert_array_equal(step(1), step(2))


@pytest.fixture
def two_threads():
    def allow(count):
        """From a thread that ends, since threadpoolctl leaves the setting to the last living one that changed it."""
        setter = threading.Thread(target=threadpool_limits, args=[count])
        setter.start()
        setter.join()

    usual = max(blas(), default=1)
    allow(2)
    yield
    allow(usual)


def test_solves_in_two_threads_keep_blas_down_until_the_last_has_ended(two_threads):
    inside, leave = threading.Event(), threading.Event()

    def first():
        with solver_threads():
            inside.set()
            leave.wait()

    before, thread = blas(), threading.Thread(target=first)
    thread.start()
    inside.wait()
    with solver_threads():
        leave.set()
        thread.join()
        assert blas() <= {1} and len(workers()) == min(before or {1})
    assert blas() == before


@pytest.mark.parametrize("leaves_first", [False, True])
def test_the_limit_takes_hold_while_another_thread_holds_one(two_threads, leaves_first):
    inside, leave = threading.Event(), threading.Event()

    def hold():
        with threadpool_limits(3):
            inside.set()
            leave.wait()

    thread, during = threading.Thread(target=hold, daemon=True), set()
    usual = blas()
    thread.start()
    inside.wait()
    theirs = blas()
    with solver_threads():
        cm.ground_state(Ring(length=8.0), mean_particles=3, bond_dim=1, callback=lambda _: during.update(blas()))
        if leaves_first:
            leave.set()
            thread.join()
    after = blas()
    leave.set()
    thread.join()
    assert (theirs, during, blas()) == ({3}, {1}, usual)
    assert leaves_first or after == theirs


def test_a_quiet_thread_silences_no_other():
    with quietly() as heard, pytest.warns(cm.ConvergenceWarning, match="theirs") as caught:
        warn_unconverged("ours")
        thread = threading.Thread(target=warn_unconverged, args=["theirs"])
        thread.start()
        thread.join()
    assert (heard, len(caught)) == (["ours"], 1)
