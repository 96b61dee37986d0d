"""Complex states, and levels that climb in frequency."""
from dataclasses import replace

import ivanov
import numpy as np
import pytest
import waves
from problems import COMPLEX, vec
from waves import METRIC, TRUTH


def error(result):
    return np.linalg.norm(result.x - TRUTH) / np.linalg.norm(TRUTH)


@pytest.mark.parametrize("symmetric", sorted({False, COMPLEX}))
@pytest.mark.parametrize("recycle", ["true", "false"])
def test_an_operator_for_each_frequency(recycle, symmetric):
    problem = waves.problem([3, 7], symmetric=symmetric)
    result = ivanov.solve(problem, recycle=recycle, check_derivatives=True, rtol=1e-5)
    predicted, jacobian = waves.readings([3, 7], result.x), waves.jacobian([3, 7], result.x) / 0.05
    gradient = (jacobian.conj().T @ (predicted - problem.data).ravel()).real / 0.05
    hessian = (jacobian.conj().T @ jacobian).real + result.multiplier * METRIC
    step = np.linalg.solve(hessian, gradient + result.multiplier * METRIC @ result.x)
    assert result.converged and np.linalg.norm(step) <= 1e-4 * np.linalg.norm(result.x)
    assert result.prediction == pytest.approx(predicted, rel=1e-6)
    assert ivanov.predict(problem.model, TRUTH) == pytest.approx(waves.readings([3, 7], TRUTH), rel=1e-6)
    assert result.deviation() == pytest.approx(np.sqrt(np.diag(np.linalg.inv(hessian))), rel=0.1)
    assert (result.summary["counts"]["model_products"] > 0) == (recycle == "true")


def test_the_factors_of_the_sources_take_few_more_steps():
    problem, factors = waves.problem([3, 7]), np.exp(1j * np.arange(8))
    known = ivanov.solve(problem, hessian="gauss_newton")
    result = ivanov.solve(replace(problem, data=factors * problem.data, gains=np.arange(8)))
    plain, found = waves.readings([3, 7], result.x), list(result.gains.values())
    assert found == pytest.approx(factors * np.sum(plain.conj() * problem.data, 0) / np.sum(abs(plain) ** 2, 0))
    assert result.converged and found == pytest.approx(factors, abs=0.05)
    assert result.summary["steps"] <= known.summary["steps"] + 2 and error(result) < 2 * error(known)


@pytest.mark.filterwarnings("ignore::ivanov.ConvergenceWarning", "ignore::ivanov.RunWarning")
def test_a_climb_in_frequency_avoids_the_local_minimum():
    alone = ivanov.solve(waves.problem([28]), max_it=25)
    climbed = ivanov.solve([waves.problem([4, 9, 17, 28][:count]) for count in (1, 2, 3, 4)])
    assert error(alone) > 0.8 and climbed.converged and error(climbed) < 0.15
    levels = climbed.summary["levels"]
    assert all(level["discretisation_error"] is None and level["eta"] == 0 for level in levels)
    assert "jumps" not in climbed.summary["message"]


@pytest.mark.filterwarnings("ignore::ivanov.ConvergenceWarning")
def test_a_climb_that_is_stopped_goes_on_from_its_checkpoint():
    levels = [waves.problem([4]), waves.problem([4, 9])]
    stopped = ivanov.solve(levels, checkpoint="run.h5", on_step=lambda step, x: step["step"] < 2)
    assert stopped.prediction is None and "ended on level 0" in stopped.summary["message"]
    assert ivanov.solve(levels, resume="run.h5").x == pytest.approx(ivanov.solve(levels).x, abs=5e-3)


def test_real_data_do_not_fit_complex_readings():
    problem = waves.problem([3])
    with pytest.raises(ivanov.InputError, match="complex"):
        ivanov.solve(replace(problem, data=problem.data.real, prior=vec(TRUTH)))
