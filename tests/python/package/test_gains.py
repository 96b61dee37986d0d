"""Unknown factors on the data, against dense solves that keep them as unknowns."""
import ivanov
import numpy as np
import pytest
import scipy.optimize
from problems import vec

NODES, SENSORS = np.linspace(0, 1, 16), np.linspace(0, 1, 20)
TRUTH, SIGMA, PRIOR = 0.5 * np.sin(5 * NODES), 0.02, np.zeros(16)
LABELS = np.array([None, "b", "c", "d"])


class Survey:
    """Four sources, of which the first is known. The data are (sensors, sources)."""

    def __init__(self, waves):
        random, offsets = np.random.default_rng(2), np.subtract.outer(SENSORS, NODES)
        lit = 1 + np.cos(np.outer(np.arange(1, 5), 2 * NODES))
        self.matrix = (np.exp(-((offsets / 0.1) ** 2) + (9j * offsets if waves else 0))[:, None] * lit).reshape(80, 16)
        self.factors = np.array([1, 3, -0.5, 1.4]) * (np.exp([0, 1j, 2j, -1j]) if waves else 1)
        errors = random.normal(size=(20, 4)) + (1j * random.normal(size=(20, 4)) if waves else 0)
        self.data = self.factors * self.forward(TRUTH) + 0.9 * SIGMA * errors
        self.waves = waves

    def forward(self, x):
        return (self.matrix @ np.exp(x)).reshape(20, 4)

    def solve(self, **keywords):
        given = dict(data=self.data, gains=LABELS, sigma=SIGMA, prior=vec(PRIOR), rtol=1e-5, aim="middle") | keywords
        return ivanov.solve(self.forward, jacobian=lambda x: self.matrix * np.exp(x), **given)

    def joint(self, result, huber=np.inf):
        """The minimiser over x and the factors at the result's multiplier, and the deviation of x."""

        def factors(all):
            return np.r_[1, all[16:19] + (1j * all[19:] if self.waves else 0)]

        def residual(all):
            errors = ((factors(all) * self.forward(all[:16]) - self.data) / SIGMA).ravel()
            errors = np.nan_to_num(np.r_[errors.real, errors.imag])
            errors = np.sign(errors) * np.sqrt(errors**2 - np.maximum(abs(errors) - huber, 0) ** 2)
            return np.r_[errors, np.sqrt(result.multiplier) * all[:16]]

        start = np.r_[TRUTH, self.factors[1:].real, self.factors[1:].imag[: 3 * self.waves]]
        best = scipy.optimize.least_squares(residual, start, "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-12)
        return best.x[:16], factors(best.x), np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))[:16]


@pytest.mark.parametrize("waves", [False, True])
def test_the_answer_the_factors_and_the_bars_are_those_of_the_joint_problem(waves):
    survey = Survey(waves)
    result = survey.solve(error_bars=True, check_derivatives=True)
    x, factors, deviation = survey.joint(result)
    assert result.reason == "discrepancy" and result.summary["delta"] == pytest.approx((1 + waves) * (80 - 3) / 2)
    assert result.x == pytest.approx(x, abs=1e-4) and result.deviation() == pytest.approx(deviation, rel=0.08)
    assert result.gains == pytest.approx(dict(zip("bcd", factors[1:])), abs=1e-4)
    assert result.prediction == pytest.approx(factors * survey.forward(x), abs=1e-3)
    assert result.summary["sigma"] == pytest.approx(SIGMA) and "Warning" not in result.summary["message"]
    known = survey.solve(gains=None, data=survey.data / survey.factors, sigma=SIGMA / abs(survey.factors))
    assert result.summary["steps"] <= known.summary["steps"] + 2


@pytest.mark.parametrize("waves", [False, True])
def test_outliers_and_gaps_do_not_pull_the_factors(waves):
    survey = Survey(waves)
    survey.data[3, 1] += 500 * SIGMA
    survey.data[7, 2] = np.nan
    result = survey.solve(misfit="huber", missing="skip", gains=[np.nan, 5, 6, 7])
    x, factors, _ = survey.joint(result, huber=1.345)
    assert result.converged and result.x == pytest.approx(x, abs=1e-3)
    assert np.argwhere(result.outliers).tolist() == [[3, 1]]
    assert result.gains == pytest.approx(dict(zip([5, 6, 7], factors[1:])), abs=1e-3)
    assert result.gains[5] == pytest.approx(survey.factors[1], abs=0.02)


def test_a_common_scale_is_warned_of():
    with pytest.warns(ivanov.RunWarning, match="trade a common scale.*adding a constant"):
        Survey(False).solve(gains=np.arange(4))


def test_a_checkpoint_knows_its_gains():
    survey = Survey(True)
    with pytest.warns(ivanov.ConvergenceWarning):
        stopped = survey.solve(checkpoint="run.h5", on_step=lambda step, x: step["step"] < 2)
    assert list(stopped.gains) == list("bcd")
    assert survey.solve(resume="run.h5").gains == pytest.approx(survey.solve().gains, abs=1e-4)
    with pytest.raises(ivanov.InputError, match="differs in its gains"):
        survey.solve(resume="run.h5", gains=["a", None, "c", "d"])


@pytest.mark.parametrize("keywords, message", [
    (dict(gains=np.arange(80).reshape(20, 4)), "leaves none for x"),
    (dict(gains=np.arange(3)), "gains has 3 entries"),
    (dict(sigma=None, covariance=np.eye(80)), "gains need a misfit with a term for each datum"),
    (dict(gains=[np.inf, 1, 2, 3]), "labels of the gains must be finite"),
])
def test_refusals(keywords, message):
    with pytest.raises(ivanov.InputError, match=message):
        Survey(False).solve(**keywords)
