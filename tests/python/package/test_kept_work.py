"""Products that outlive a subproblem: in a stopped run, on the monitor, and for the next data set."""
import pickle

import ivanov
import numpy as np
import pytest
from problems import COMM, mat, vec, whole

NODES = np.linspace(0, 1, 240)
KERNEL = np.exp(-abs(np.subtract.outer(NODES, NODES)) / 0.02) / 10
SIGMA = 2e-3
BOXES = [{}, dict(lower=0)]


def survey(index, matrix=KERNEL):
    """A body that drifts beside one that stays."""
    truth = np.exp(-(((NODES - 0.6 - 0.005 * index) / 0.05) ** 2)) + (abs(NODES - 0.25) < 0.1)
    return matrix @ truth + SIGMA * np.random.default_rng(index).normal(size=len(matrix))


def calls(result):
    return sum(result.summary["counts"][key] for key in ("forward", "jacobian", "adjoint"))


class Counted:
    """The context of a Mat."""

    def __init__(self):
        self.matrix, self.count = mat(KERNEL), 0

    def mult(self, _, v, out):
        self.count += 1
        self.matrix.mult(v, out)

    def multTranspose(self, _, v, out):
        self.matrix.multTranspose(v, out)

    def shell(self):
        shell = type(self.matrix)().createPython(self.matrix.sizes, self)
        shell.setUp()
        return shell


@pytest.mark.filterwarnings("ignore::ivanov.ConvergenceWarning")
@pytest.mark.parametrize("box", BOXES)
def test_a_stopped_linear_run_returns_what_its_products_have_shown(box):
    data = survey(0)
    finished, stopped = Counted(), Counted()
    end = ivanov.solve(finished.shell(), vec(data), sigma=SIGMA, **box)
    result = ivanov.solve(
        stopped.shell(), vec(data), sigma=SIGMA, interrupt=lambda: stopped.count >= 0.7 * finished.count, **box
    )
    x = whole(result.x)
    assert result.reason == "interrupted" and stopped.count < 0.9 * finished.count
    assert result.misfit == pytest.approx(np.sum((KERNEL @ x - data) ** 2) / 2 / SIGMA**2)
    assert np.linalg.norm(x - whole(end.x)) < 0.05 * np.linalg.norm(x) and x.min() >= box.get("lower", -np.inf)


@pytest.mark.parametrize("box", BOXES)
def test_the_monitor_shows_a_long_subproblem(box, capsys):
    data = KERNEL @ np.maximum(np.random.default_rng(1).normal(size=240), 0)
    result = ivanov.solve(mat(KERNEL), vec(data), sigma=1e-5, rtol=1e-5, monitor=True, **box)
    lines = [line.split() for line in COMM.bcast(capsys.readouterr().out).splitlines()[1:]]
    products = [int(line[6]) for line in lines]
    assert result.converged and products[-1] > 100 and max(np.diff(products)) < 70
    assert sum(line[1] != "..." for line in lines) == len(result.summary["history"])


@pytest.mark.parametrize("box", BOXES)
def test_a_series_shares_its_subspace(box):
    matrix = mat(KERNEL)
    last = ivanov.solve(matrix, vec(survey(0)), sigma=SIGMA, share_subspace=True, **box)
    shared = alone = 0
    for index in range(1, 6):
        last = ivanov.solve(matrix, vec(survey(index)), sigma=SIGMA, share_subspace=last, **box)
        own = ivanov.solve(matrix, vec(survey(index)), sigma=SIGMA, **box)
        assert last.reason == own.reason and whole(last.x) == pytest.approx(whole(own.x), abs=0.01)
        shared, alone = shared + calls(last), alone + calls(own)
    assert shared <= alone / 2


@pytest.mark.parametrize("change", [dict(sigma=SIGMA * (1 + NODES)), dict(metric=np.diag(1 + NODES)), dict(scale=1.1)])
def test_the_subspace_of_another_problem_is_not_used(change):
    first = ivanov.solve(mat(KERNEL), vec(survey(0)), sigma=SIGMA, share_subspace=True)
    keywords = {"sigma": SIGMA, **change}
    matrix = mat(keywords.pop("scale", 1) * KERNEL)
    with pytest.warns(ivanov.RunWarning, match="belongs to another model"):
        result = ivanov.solve(matrix, vec(survey(1)), share_subspace=first, **keywords)
    own = ivanov.solve(matrix, vec(survey(1)), **keywords)
    assert whole(result.x) == pytest.approx(whole(own.x), abs=1e-6)


def test_error_bars_stay_those_of_their_own_data_set():
    matrix, options = mat(KERNEL), dict(sigma=SIGMA, error_bars=True)
    first = ivanov.solve(matrix, vec(survey(0)), share_subspace=True, **options)
    ivanov.solve(matrix, vec(3 * survey(9)), share_subspace=first, **options)
    covariance = np.linalg.inv(KERNEL.T @ KERNEL / SIGMA**2 + first.multiplier * np.eye(240))
    assert whole(first.deviation()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.1)


def test_what_cannot_share_says_so():
    with pytest.warns(ivanov.RunWarning, match="needs a linear model, the squares misfit"):
        result = ivanov.solve(KERNEL, survey(0), sigma=SIGMA, misfit="huber", share_subspace=True)
    with pytest.raises(ivanov.InputError, match="one from a pickle holds no subspace"):
        ivanov.solve(KERNEL, survey(1), sigma=SIGMA, share_subspace=pickle.loads(pickle.dumps(result)))
