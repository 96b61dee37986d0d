"""What a run keeps, and what it lets go of."""
import copy
import gc
import pickle
import resource
import signal
import weakref
from contextlib import contextmanager
from pathlib import Path

import ivanov
import numpy as np
import pytest
from problems import COMM, SIGMA, TRUTH, A, Y, alone, assert_stationary, derivative, exponential, mat, vec
from scipy.sparse.linalg import LinearOperator


@alone
def test_a_pickled_result_keeps_its_answer_its_bars_and_its_picture():
    result = ivanov.solve(A, Y, sigma=SIGMA, prior=np.zeros((4, 5)), error_bars=True)
    kept = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    assert (kept.summary, kept.rho, repr(kept)) == (result.summary, result.rho, repr(result)) and kept.converged
    for ours, theirs in zip(*([each.x, each.prediction, each.deviation()] for each in (kept, result))):
        assert ours.tolist() == theirs.tolist()
    kept.plot("p.png")
    assert Path("p.png").exists()
    with pytest.raises(ivanov.Error, match="pickled result does not hold"):
        kept.sample()


def test_a_vec_is_pickled_as_this_ranks_entries_and_copied_as_a_vec():
    result = ivanov.solve(mat(A), vec(Y), sigma=SIGMA)
    assert pickle.loads(pickle.dumps(result)).x.tolist() == result.x.array.tolist()
    twin = copy.deepcopy(result)
    assert twin.x.equal(result.x) and twin.x.handle != result.x.handle and twin.summary is not result.summary
    assert twin.sample(1).equal(copy.copy(result).sample(1))


def survivors(make):
    """Of ten objects, after a later call has let petsc4py free what it held back."""
    references = [weakref.ref(make()) for _ in range(10)]
    for _ in range(2):
        gc.collect()
        ivanov.predict(mat(A), TRUTH)
    return sum(each() is not None for each in references)


class Survey:
    """It keeps the result of its own methods."""

    def __init__(self, kind):
        keywords = dict(prior=vec(0 * TRUTH), error_bars=True)
        if kind == "objective":
            objective = ivanov.Objective(self.value, lambda x: x - 1, lambda x, v: v)
            self.result = ivanov.solve(objective, delta=1, prior=0 * TRUTH)
        elif kind == "operator":
            self.result = ivanov.solve(self.operator(), Y, sigma=SIGMA, **keywords)
        else:
            self.result = ivanov.solve(self.forward, Y, jacobian=self.operator, sigma=SIGMA, **keywords)

    def value(self, x):
        return np.sum((x - 1) ** 2) / 2

    def forward(self, x):
        return A @ x

    def operator(self, *_):
        return LinearOperator(A.shape, self.forward, lambda w: A.T @ w)


@pytest.mark.parametrize("kind", ["objective", "operator", "function"])
def test_a_result_on_the_object_of_its_model_is_freed(kind):
    assert survivors(lambda: Survey(kind)) == 0


def test_a_result_keeps_its_model_alive():
    result = Survey("function").result
    gc.collect()
    assert np.isfinite(result.sample(3)).all()


@alone
@pytest.mark.parametrize("keywords", [dict(sigma=-1), dict(sigma=SIGMA, on_step=lambda *_: 1 / 0)])
def test_a_run_that_raises_lets_go_of_its_inputs(keywords):
    def fail():
        matrix = A.copy()
        with pytest.raises((ivanov.InputError, ZeroDivisionError)):
            ivanov.solve(matrix, Y, **keywords)
        return matrix

    assert survivors(fail) == 0


@contextmanager
def disk_that_fills():
    """Yields what fills it."""
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    try:
        yield lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_full_disk_costs_the_files_and_not_the_run(capsys):
    def nonlinear(**keywords):
        zero = vec(0 * TRUTH)
        return ivanov.solve(exponential, Y, jacobian=derivative, sigma=SIGMA, prior=zero, rtol=1e-6, **keywords)

    with disk_that_fills() as fill, pytest.warns(ivanov.RunWarning) as caught:
        result = nonlinear(checkpoint="c.h5", summary="s.json", on_step=lambda step, _: step["step"] < 2 or fill())
    assert_stationary(result)
    first, second = (str(each.message) for each in caught)
    assert "checkpoint of step 3 was not saved: cannot write c.h5" in first and "cannot write s.json" in second
    assert capsys.readouterr().err.count("c.h5") == (COMM.rank == 0)
    assert_stationary(nonlinear(resume="c.h5"))
