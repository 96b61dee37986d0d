"""Sources over groups of ranks, against the same problem on all ranks together."""
from dataclasses import replace
from pathlib import Path

import ivanov
import numpy as np
import pytest
import waves
from problems import COMM, on_ranks, vec, whole
from stepped import X, Stepped, assert_sweeps, derivative

several = pytest.mark.skipif(COMM.size == 1, reason="one rank makes one group")


@pytest.fixture
def ensemble():
    groups = ivanov.Ensemble(COMM.size)
    assert (groups.group, groups.groups, groups.comm.size) == (COMM.rank, COMM.size, 1)
    return groups


def within(ensemble, wavenumbers, **members):
    with on_ranks(ensemble.comm):
        return waves.problem(wavenumbers, **members)


@pytest.mark.parametrize("recycle", ["true", "false"])
@pytest.mark.parametrize("wavenumbers", [[5], [3, 7]])
def test_any_groups_give_one_answer(ensemble, wavenumbers, recycle):
    options = dict(recycle=recycle, rtol=1e-5, check_derivatives=True, aim="middle")
    expected, sources = ivanov.solve(waves.problem(wavenumbers), **options), set()
    problem = within(ensemble, wavenumbers)
    plain = problem.model

    def residual(at, out):
        sources.add(at.source)
        plain.residual(at, out)

    problem = replace(problem, model=replace(plain, residual=residual))
    result = ivanov.solve(problem, summary=f"{ensemble.group}.json", **options)
    assert result.converged and result.x == pytest.approx(expected.x, abs=1e-3)
    assert all(np.array_equal(each, result.x) for each in COMM.allgather(result.x))
    assert sorted(COMM.allreduce(list(sources))) == list(range(4 * len(wavenumbers)))
    assert result.summary["counts"]["pde_solves"] <= 1.3 * expected.summary["counts"]["pde_solves"]
    assert np.array(result.states()) == pytest.approx(np.array(expected.states()), abs=0.1)
    assert result.deviation() == pytest.approx(expected.deviation(), rel=0.15)
    assert [path.name for path in Path().glob("*.json")] == ["0.json"]


def test_sources_with_their_own_sensors(ensemble):
    sensors = [waves.pde([5]).observation[:count] for count in (2, 6, 1, 3)]
    expected = np.concatenate([each[:len(own)] for each, own in zip(waves.readings([5], waves.TRUTH).T, sensors)])
    with on_ranks(ensemble.comm):
        model, x = waves.pde([5], observation=sensors), vec(waves.TRUTH)
    assert ivanov.predict(model, waves.TRUTH) == pytest.approx(expected)
    assert ivanov.check_derivatives(ivanov.Problem(model, expected, prior=x), x).passed


@pytest.mark.parametrize("recycle", [False, True])
def test_sources_in_time(ensemble, recycle):
    stepped = Stepped(sources=3, times=np.linspace(0, 1, 5))
    data = stepped.forward(X)
    data += 0.01 * np.sign(np.random.default_rng(5).normal(size=len(data)))
    with on_ranks(ensemble.comm):
        assert_sweeps(stepped.pde(), stepped.forward, X)
        result = ivanov.solve(stepped.pde(), vec(data), sigma=0.01, prior=vec(0.9 * X), rtol=1e-4, recycle=recycle)
    x = whole(result.x)
    gradient = (stepped.forward(x) - data) @ derivative(stepped.forward, x) / 0.01**2
    assert result.converged and (result.summary["counts"]["model_products"] > 0) == recycle
    assert np.linalg.norm(gradient + result.multiplier * (x - 0.9 * X)) < 1e-3 * np.linalg.norm(gradient)
    states = [[whole(each) for each in own] for own in result.states()]
    assert np.array(states) == pytest.approx(np.array([stepped.trajectory(x, each) for each in range(3)]), abs=1e-6)


@pytest.mark.filterwarnings("ignore::ivanov.ConvergenceWarning")
def test_one_group_stops_all_and_a_checkpoint_resumes_under_other_groups(ensemble):
    last = ensemble.group == ensemble.groups - 1
    stopped = ivanov.solve(
        within(ensemble, [5]), checkpoint="a.h5", on_step=lambda step, x: not last or step["step"] < 2
    )
    resumed = ivanov.solve(waves.problem([5]), resume="a.h5")
    assert stopped.reason == "stopped" and resumed.converged
    assert ivanov.solve(within(ensemble, [5]), interrupt=lambda: last).reason == "interrupted"
    ivanov.solve(waves.problem([5]), checkpoint="b.h5", max_it=2)
    assert whole(ivanov.solve(within(ensemble, [5]), resume="b.h5").x) == pytest.approx(resumed.x, abs=5e-3)


@several
def test_a_failure_in_one_group_ends_all(ensemble):
    problem, calls = within(ensemble, [5]), []
    plain = problem.model

    def failing(at, v, out):
        if at.source == 3 and len(calls.append(0) or calls) > 2:
            raise ZeroDivisionError("of the last source")
        plain.parameter_product(at, v, out)

    def spoilt(at, out):
        plain.residual(at, out)
        out.scale(np.nan if at.source == 3 else 1)

    with pytest.raises((ZeroDivisionError, ivanov.Error), match="of the last source"):
        ivanov.solve(replace(problem, model=replace(plain, parameter_product=failing)))
    with pytest.warns(ivanov.ConvergenceWarning, match="state solve for source 3 failed"):
        ivanov.solve(replace(problem, model=replace(plain, residual=spoilt)))
    with pytest.raises(ivanov.InputError, match="missing/run.json"):
        ivanov.solve(problem, summary="missing/run.json")
    with pytest.raises(ivanov.InputError, match="sigma must be positive"):
        ivanov.solve(replace(problem, sigma=0.05 if ensemble.group == 0 else -1))
    with pytest.raises(ivanov.Error, match="no longer take the same steps"):
        ivanov.solve(problem, max_it=1 + ensemble.group)
    assert ivanov.solve(problem).converged


@several
def test_refusals(ensemble):
    for groups in 0, COMM.size + 1:
        with pytest.raises(ivanov.InputError, match=f"of {groups} groups cannot be made of {COMM.size} ranks"):
            ivanov.Ensemble(groups)
    with on_ranks(ensemble.comm):
        model = waves.pde([5])
    with pytest.raises(ivanov.InputError, match="only 1 source"):
        ivanov.predict(replace(model, sources=1, matrix=model.matrix[0]), waves.TRUTH)
    with pytest.raises(ivanov.InputError, match="other sensors than group 0"):
        ivanov.predict(replace(model, observation=(1 + ensemble.group) * model.observation), waves.TRUTH)
