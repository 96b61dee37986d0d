"""PDEs in time, against dense Jacobians."""
from dataclasses import replace

import ivanov
import numpy as np
import pytest
from petsc4py import PETSc
from problems import mat, vec, whole
from stepped import (
    EVEN, LAPLACIAN, N, NODES, SENSORS, UNEVEN, X, Stepped, assert_sweeps, derivative, fill, fill_matrix, linearised,
)

OWN_TIMES = [[0.3], [], [0, 0.21, 0.22], [0.7, 0.05]]


@pytest.mark.parametrize("scheme", ["theta", "bdf2", "wave"])
@pytest.mark.parametrize(
    "features",
    [{}, dict(times=UNEVEN, reading_times=OWN_TIMES), dict(drift=1, sources=1), dict(cubic=0.3, times=UNEVEN)],
)
def test_sweeps_are_the_dense_jacobian(scheme, features):
    stepped = Stepped(scheme, **features)
    assert_sweeps(stepped.pde(), stepped.forward, X)


def noisy(stepped):
    exact = stepped.forward(X)
    noise = np.random.default_rng(5).normal(size=len(exact))
    data = stepped.pde()._layouts()[0]
    fill(data, exact + 0.01 * noise / np.sqrt(np.mean(noise**2)))
    return data


@pytest.mark.parametrize("scheme, cubic", [("theta", 0), ("wave", 0), ("bdf2", 0.3)])
def test_the_answer_is_stationary_however_products_are_answered(scheme, cubic):
    stepped = Stepped(scheme, cubic=cubic, times=np.linspace(0, 1, 4 if cubic else 6))
    given = dict(sigma=0.01, prior=vec(0.9 * X), aim="middle", rtol=1e-4)
    results = [ivanov.solve(stepped.pde(), noisy(stepped), recycle=False, **given)]
    if cubic:
        with pytest.warns(ivanov.RunWarning, match="Nothing is recycled"):
            results.append(ivanov.solve(stepped.pde(), noisy(stepped), recycle=True, **given))
    else:
        results.append(ivanov.solve(stepped.pde(), noisy(stepped), recycle=True, **given))
        assert results[1].summary["counts"]["model_products"] > 0
        assert results[1].summary["counts"]["pde_solves"] < results[0].summary["counts"]["pde_solves"] / 2
    for result in results:
        x = whole(result.x)
        gradient = (stepped.forward(x) - whole(noisy(stepped))) @ derivative(stepped.forward, x) / 0.01**2
        assert result.reason == "discrepancy"
        assert np.linalg.norm(gradient + result.multiplier * (x - 0.9 * X)) < 1e-3 * np.linalg.norm(gradient)
    states = [[whole(each) for each in own] for own in result.states()]
    assert np.array(states) == pytest.approx(np.array([stepped.trajectory(x, each) for each in (0, 1)]), abs=1e-6)


def test_an_operator_that_does_not_change_is_assembled_and_factored_once():
    for times, kinds in (EVEN + 1e3, 1), (np.r_[0, 0.01, 0.02, 0.12, 0.22, 0.23, 0.24, 0.34], 2):
        pde, calls = Stepped(times=times, reading_times=times[-1:]).pde(), []
        counting = replace(pde, state_jacobian=lambda *given: calls.append(pde.state_jacobian(*given)))
        y, jacobian, _ = linearised(counting, X)
        jacobian.multTranspose(jacobian * vec(X), vec(X))
        assert len(calls) == 2 * kinds


def test_the_data_have_a_shape():
    stepped = Stepped()
    pde = stepped.pde()
    if pde.matrices[0].comm.size == 1:
        assert ivanov.predict(pde, X) == pytest.approx(stepped.forward(X).reshape(4, 4, 2))
        with pytest.raises(ivanov.InputError, match=r"\(sensors, times, sources\) is \(4, 4, 2\)"):
            ivanov.solve(pde, np.ones((2, 4, 4)), sigma=1, prior=X)
    assert ivanov.predict(replace(pde, reading_times=None), vec(X)).size == 4 * 11 * 2


@pytest.mark.parametrize(
    "changes, message",
    [
        (dict(reading_times=[0.5, 1.001]), "at time 1.001 lies outside the time span, which is from 0 to 1"),
        (dict(reading_times=[[0.5], [0.5], [-1], [0.5]]), "time -1 of sensor 2 lies outside"),
        (dict(reading_times=[np.nan]), "outside the time span"),
        (dict(reading_times=[[0.5], [0.5]]), "one for each of the 4 sensors"),
        (dict(reading_times=[]), "holds no time"),
        (dict(times=[0, 0.5, 0.5, 1]), "step 2 leads from 0.5 to 0.5"),
        (dict(times=[0]), "at least one step"),
        (dict(parameter_transpose=None), "need each other"),
        (dict(linear=False, linear_in_x=True), "needs a step that is `linear`"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ivanov.InputError, match=message):
        ivanov.predict(Stepped().pde(**changes), vec(X))


def spoilt(callback, when=lambda *_: True):
    def wrong(*given):
        callback(*given)
        if when(*given):
            given[-1].scale(1.1)

    return wrong


@pytest.mark.parametrize("cubic", [0, 0.3])
def test_the_check_names_the_wrong_callback(cubic):
    stepped = Stepped("bdf2", cubic=cubic, times=np.linspace(0, 1, 6))
    pde = stepped.pde()

    def culprit(wrong):
        return ivanov.check_derivatives(ivanov.Problem(wrong, noisy(stepped), prior=vec(X)), vec(X)).culprit

    assert culprit(pde) is None
    for name in "parameter_product", "parameter_transpose", "initial_product", "initial_transpose":
        assert culprit(replace(pde, **{name: spoilt(getattr(pde, name))})) == f"transient.{name}"
    for lag in range(3):
        wrong = spoilt(pde.state_jacobian, lambda _, given, __: given == lag)
        assert culprit(replace(pde, state_jacobian=wrong)) == f"transient.state_jacobian (lag {lag})"
    assert culprit(replace(pde, symmetric=True)) == "transient.symmetric"
    assert culprit(replace(pde, linear=True) if cubic else replace(stepped, drift=1).pde(time_invariant=True)) == (
        "transient.linear" if cubic else "transient.time_invariant"
    )


@pytest.mark.parametrize("cubic", [0, 0.3])
def test_a_step_that_fails_is_named_and_the_run_goes_round_it(cubic):
    stepped = Stepped(cubic=cubic, times=np.linspace(0, 1, 5))
    pde, refused = stepped.pde(), []

    def failing(where):
        def residual(at, out):
            pde.residual(at, out)
            if (at.source, at.step) == (1, 3) and where(whole(at.x)):
                refused.append(at.time)
                out.array[:] = np.nan

        return replace(pde, residual=residual)

    with pytest.raises(ivanov.InputError, match="In step 3, which ends at time 0.75, the state solve for source 1"):
        ivanov.predict(failing(lambda x: True), vec(X))
    seen = []

    def first_trial(x):
        if not seen and np.linalg.norm(x - 0.7 * X) > 1e-9:
            seen.append(x)
        return bool(seen) and np.array_equal(x, seen[0])

    refused.clear()
    assert ivanov.solve(failing(first_trial), noisy(stepped), sigma=0.01, prior=vec(0.7 * X)).converged and refused


class Host:
    """M du/dt = sin(t) - L u - exp(x) (u + cubic u^3), as a right-hand side, an implicit function, or half of each."""

    def __init__(self, form, cubic, options):
        self.x, self.cubic, self.ts = np.zeros(N), cubic, PETSc.TS().create()
        self.by_x, ts = mat(np.ones((N, N))), self.ts
        mass = np.eye(N) + 0.1 * np.eye(N, k=1)
        stiff = 0 * LAPLACIAN if form == "slope" else LAPLACIAN

        def slope(t, u, x):
            return np.sin(t) - (LAPLACIAN - stiff) @ u - np.exp(x) * (u + cubic * u**3)

        def by_state(_, t, u, matrix, __):
            fill_matrix(matrix, derivative(lambda v: slope(t, v, self.x), whole(u)))

        def by_x(t, u):
            return derivative(lambda x: slope(t, whole(u), x), self.x)

        def implicit(t, u, rate):
            return mass @ rate + stiff @ u - (form == "implicit") * slope(t, u, self.x)

        def of_implicit(_, t, u, rate, shift, matrix, __):
            fill_matrix(matrix, shift * mass + derivative(lambda v: implicit(t, v, whole(rate)), whole(u)))

        if form != "slope":
            ts.setIFunction(lambda _, t, u, rate, out: fill(out, implicit(t, whole(u), whole(rate))), vec(NODES))
            ts.setIJacobian(of_implicit, mat(np.ones((N, N))))
        if form == "implicit":
            ts.setIJacobianP(lambda _, t, u, rate, shift, out: fill_matrix(out, -by_x(t, u)), self.by_x)
        else:
            ts.setRHSFunction(lambda _, t, u, out: fill(out, slope(t, whole(u), self.x)), vec(NODES))
            ts.setRHSJacobian(by_state, mat(np.ones((N, N))))
            ts.setRHSJacobianP(lambda _, t, u, out: fill_matrix(out, by_x(t, u)), self.by_x)
        if not cubic:
            ts.setProblemType(PETSc.TS.ProblemType.LINEAR)
        tight = dict(ts_adapt_type="none", ksp_rtol=1e-13, snes_rtol=1e-13, snes_stol=1e-14, pc_type="none")
        with ivanov._options.petsc_options_set(options | tight):
            ts.setFromOptions()
        ts.setMaxTime(0.23)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        self.rewind()

    def rewind(self):
        self.ts.setTime(0)
        self.ts.setStepNumber(0)
        self.ts.setTimeStep(0.05)
        self.ts.setSolution(vec(np.cos(3 * NODES)))

    def select(self, _, x):
        self.x = whole(x)

    def forward(self, x):
        """By TS itself."""
        self.x = x
        self.rewind()
        self.ts.solve(self.ts.getSolution())
        return SENSORS @ whole(self.ts.getSolution())


@pytest.mark.parametrize("cubic", [0, 0.3])
@pytest.mark.parametrize(
    "form, options",
    [
        ("slope", dict(ts_type="beuler")),
        ("slope", dict(ts_type="cn")),
        ("slope", dict(ts_type="euler")),
        ("slope", dict(ts_type="rk", ts_rk_type="4")),
        ("implicit", dict(ts_type="cn")),
        ("both", dict(ts_type="theta", ts_theta_theta=0.7)),
        ("both", dict(ts_type="theta", ts_theta_theta=0.7, ts_theta_endpoint=True)),
    ],
)
def test_a_ts_gives_the_model_of_its_own_steps(form, options, cubic):
    host, reference = Host(form, cubic, options), Host(form, cubic, options)
    pde = ivanov.Transient.from_ts(host.ts, host.by_x, host.select, observation=SENSORS, reading_times=[0.25])
    x = X[:N]
    differences = [reference.forward(x + 1e-4 * unit) - reference.forward(x - 1e-4 * unit) for unit in np.eye(N)]
    ivanov.predict(pde, vec(-x))
    assert_sweeps(pde, reference.forward, x, np.transpose(differences) / 2e-4, 1e-7)


def test_a_ts_with_no_adjoint_is_refused():
    host = Host("slope", 0, dict(ts_type="bdf"))
    with pytest.raises(ivanov.InputError, match="a TS of the type bdf has no adjoint here"):
        ivanov.Transient.from_ts(host.ts, host.by_x, host.select, observation=SENSORS)
