"""Messages name their cause, in Python's terms."""
import warnings

import ivanov
import numpy as np
import pytest
import scipy.sparse
from problems import H1, SIGMA, STIFFNESS, A, Y, mat, vec

SECOND_DIFFERENCES = np.diff(np.eye(20), 2, axis=0)
HINT = "as its null space"


def refusal(**keywords):
    with pytest.raises(ivanov.InputError) as caught:
        ivanov.solve(**dict(model=mat(A), data=Y, sigma=SIGMA) | keywords)
    return str(caught.value)


@pytest.mark.parametrize(
    "keywords, message",
    [
        (dict(rho=np.inf), "rho=inf: must be finite"),
        (dict(rtol=2.0, prefix="inner_"), "rtol=2: must be between 0 and 1"),
        (dict(sigma=None), "give sigma, delta, noise_norm or noise_relative; or a radius, rho;"),
        (dict(misfit="poisson"), 'sigma does not fit misfit="poisson"'),
        (dict(petsc_options={"ivanov_tau": 1}), "-ivanov_tau 1: must be greater than 1"),
        (dict(model=A, data=np.c_[Y, Y]), "the shape (30, 2), but the matrix has 30 rows. Solve for one column"),
        (dict(sigma=np.r_[np.ones(29), 0]), "entry 29, counted from 0, is 0"),
    ],
)
def test_refusals(keywords, message):
    assert message in refusal(**keywords)


@pytest.mark.parametrize("convert", [np.array, scipy.sparse.csr_matrix])
@pytest.mark.parametrize(
    "metric, keywords, cause, hinted",
    [
        (STIFFNESS, {}, "singular to working precision", True),
        (np.diag(np.arange(20.0)), {}, "singular to working precision", True),
        (STIFFNESS - np.eye(20) / 2, {}, "a negative eigenvalue", False),
        (SECOND_DIFFERENCES.T @ SECOND_DIFFERENCES, dict(nullspace="constant"), "beyond the directions", False),
        (
            H1,
            dict(petsc_options={"ivanov_metric_ksp_max_it": 1, "ivanov_metric_pc_type": "none"}),
            'needs other petsc_options["ivanov_metric_ksp_*"]',
            False,
        ),
    ],
)
def test_a_null_space_is_only_suggested_for_a_singular_metric(convert, metric, keywords, cause, hinted):
    message = refusal(metric=convert(metric), **keywords)
    assert cause in message and (HINT in message) == hinted


def test_only_options_of_whole_numbers_take_a_whole_float_as_one():
    assert ivanov.solve(mat(A), vec(Y), rho=1e30, max_it=1e2).summary["rho"] == 1e30
    with pytest.raises(TypeError, match=r"summary=1\.0: must be a string"):
        ivanov.solve(A, Y, sigma=SIGMA, summary=1.0)
    with pytest.raises(TypeError, match=r"max_it=1\.5: must be a whole number"):
        ivanov.solve(A, Y, sigma=SIGMA, max_it=1.5)


def test_the_summary_and_the_warning_name_the_keyword():
    with pytest.warns(ivanov.ConvergenceWarning, match=r"limit on steps, max_it\."):
        assert "-ivanov" not in ivanov.solve(mat(A), Y, sigma=SIGMA, max_it=0).summary["message"]


def test_a_converged_run_raises_the_warning_in_its_message():
    coarse, doubling = 3 * A[:, ::2], np.kron(np.eye(10), [[1], [1]])
    with pytest.warns(ivanov.RunWarning, match="^The misfit jumps") as caught:
        result = ivanov.solve([ivanov.Problem(coarse), ivanov.Problem(A, interpolation=doubling)], Y, sigma=SIGMA)
    assert result.converged and caught[0].filename == __file__


@pytest.mark.parametrize(
    "name, advice",
    [
        ("pc_type", "The nearest is 'ivanov_metric_pc_type'"),
        ("-ivanov_metric_pc_typ", "The nearest is 'ivanov_metric_pc_type'"),
        ("ivanov_covariance_pc_type", r"no effect\.$"),
    ],
)
def test_an_option_that_nothing_reads_warns(name, advice):
    with pytest.warns(ivanov.RunWarning, match=f"Nothing read '{name}'.*{advice}"):
        ivanov.solve(mat(A), Y, sigma=SIGMA, metric=mat(H1), petsc_options={name: "jacobi"})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ivanov.solve(mat(A), Y, sigma=SIGMA, metric=mat(H1), petsc_options={"ivanov_metric_pc_type": "jacobi"})
