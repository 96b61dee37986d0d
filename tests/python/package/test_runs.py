"""Watching a run, stopping it, and what it returns."""
import json
import signal
import traceback
from pathlib import Path

import ivanov
import numpy as np
import pytest
from petsc4py import PETSc
from problems import COMM, H1, SIGMA, TRUTH, A, Y, assert_stationary, derivative, exponential, mat, vec
from scipy.sparse.linalg import LinearOperator

LAST = COMM.rank == COMM.size - 1


def nonlinear(forward=exponential, jacobian=derivative, **keywords):
    return ivanov.solve(forward, Y, jacobian=jacobian, sigma=SIGMA, prior=vec(0 * TRUTH), rtol=1e-6, **keywords)


def on_call(number, action, function):
    """The last rank takes the action."""
    calls = []

    def wrapped(*arguments):
        calls.append(0)
        if len(calls) == number and LAST:
            action()
        return function(*arguments)

    return wrapped


def operator(matrix, wrap):
    return LinearOperator(matrix.shape, wrap(lambda v: matrix @ v), lambda w: matrix.T @ w, dtype=float)


class Mine(Exception):
    pass


PLACES = {
    "forward": lambda wrap: nonlinear(forward=wrap(exponential)),
    "product": lambda wrap: ivanov.solve(operator(A, wrap), vec(Y), sigma=SIGMA),
    "on_step": lambda wrap: nonlinear(on_step=wrap(lambda step, x: True)),
    "interrupt": lambda wrap: nonlinear(interrupt=wrap(lambda: False)),
    "jacobian": lambda wrap: nonlinear(jacobian=wrap(derivative)),
    "metric": lambda wrap: nonlinear(metric=operator(H1, wrap)),
    "subproblem": lambda wrap: ivanov.solve_subproblem(operator(H1, wrap), vec(TRUTH), 0.1),
}


@pytest.mark.parametrize("place", PLACES)
def test_an_exception_comes_back_as_itself_and_reaches_every_rank(place):
    error = Mine("my own words")

    def fail_here():
        raise error

    with pytest.raises(Mine if LAST else ivanov.Error, match="my own words") as caught:
        PLACES[place](lambda function: on_call(3, fail_here, function))
    if LAST:
        assert caught.value is error and "fail_here" in "".join(traceback.format_tb(caught.tb))
    assert_stationary(nonlinear())


def test_the_exception_of_a_mat_that_is_written_in_python():
    class Context:
        def mult(self, matrix, x, y):
            raise Mine("my own words")

    matrix = PETSc.Mat().createPython(A.shape, Context())
    matrix.setUp()
    with pytest.raises(Mine):
        ivanov.solve(matrix, vec(Y), sigma=SIGMA)


def press():
    signal.raise_signal(signal.SIGINT)


def test_ctrl_c_on_one_rank_stops_all_and_the_checkpoint_goes_on():
    with pytest.raises(KeyboardInterrupt) as caught:
        nonlinear(on_call(3, press, exponential), checkpoint=Path("c.h5"), summary="s.json")
    stopped = caught.value.result
    assert stopped.reason == json.loads(Path("s.json").read_text())["reason"] == "interrupted"
    assert stopped.misfit < stopped.summary["history"][0]["misfit"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    resumed = nonlinear(resume="c.h5")
    assert_stationary(resumed)
    assert resumed.summary["history"][1] == stopped.summary["history"][1]


def test_ctrl_c_stops_the_error_bars_which_can_then_be_had():
    armed = []
    matrix = operator(A, lambda product: lambda v: (armed and LAST and armed.pop()(), product(v))[1])
    result = ivanov.solve(matrix, vec(Y), sigma=SIGMA)
    armed.append(press)
    with pytest.raises(KeyboardInterrupt):
        result.deviation()
    assert result.deviation().min()[1] > 0


def test_a_run_that_does_not_converge_warns_at_the_callers_line():
    with pytest.warns(ivanov.ConvergenceWarning, match="max_iterations") as warnings:
        assert not nonlinear(max_it=1e0).converged
    assert warnings[0].filename == __file__
    with pytest.warns(ivanov.ConvergenceWarning):
        assert nonlinear(on_step=lambda step, x: step["step"] < 2).summary["steps"] == 2
    with pytest.warns(ivanov.ConvergenceWarning):
        assert nonlinear(lambda x: Y * np.nan).reason == "start_refused"
    with pytest.warns(ivanov.ConvergenceWarning):
        assert not ivanov.solve_subproblem(H1, TRUTH, 100, max_products=2).converged


def test_on_step_may_keep_what_it_gets():
    heard = []
    result = nonlinear(on_step=lambda *both: heard.append(both))
    assert [step for step, _ in heard] == result.summary["history"]
    assert [x @ x for _, x in heard] == pytest.approx([step["rho"] for step, _ in heard])


def test_progress_goes_to_pythons_stream(capsys):
    nonlinear()
    assert capsys.readouterr().out == ""
    result = nonlinear(monitor=True)
    assert len(capsys.readouterr().out.splitlines()) == (result.summary["steps"] + 2 if COMM.rank == 0 else 0)
    nonlinear(view=True)
    assert capsys.readouterr().out.endswith(" s\n") == (COMM.rank == 0)
    assert str(result).startswith("Converged (discrepancy)") and len(str(result).splitlines()) < 8


def test_petscs_options_override_keywords_for_one_run():
    assert nonlinear(prefix="a_", rho=1, petsc_options={"a_ivanov_rho": 2}, labels={"n": 1}).rho == 2
    assert not PETSc.Options().hasName("a_ivanov_rho")
    warm = nonlinear(start=nonlinear().x)
    assert warm.converged and warm.summary["steps"] <= 1


def test_the_picture():
    result = ivanov.solve(mat(A), vec(Y), sigma=SIGMA, truth=TRUTH, error_bars=True)
    figure = result.plot("run.png")
    assert Path("run.png").read_bytes().startswith(b"\x89PNG") and (figure is None) == (COMM.rank > 0)
    if figure:
        assert any(np.allclose(line.get_ydata(), TRUTH) for line in figure.axes[0].lines if len(line.get_ydata()) == 20)
    with pytest.raises((OSError, ivanov.Error), match="cannot write"):
        result.plot("absent/run.png")
