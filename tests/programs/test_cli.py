"""`ivanov solve` and `ivanov trs`."""
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from conftest import BUILD, command, in_window, refused, run, shell, solve


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_solve_gives_the_dense_answer(small, ranks):
    metric = 3 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1)
    np.savetxt("M.txt", metric)
    summary = solve(
        "ivanov", small, "-sigma 0.1 -prior 2 -metric M.txt -ivanov_rtol 1e-9 -output_fit f.txt", ranks=ranks
    )
    matrix, data = np.load("A.npy"), np.load("y.npy")
    offset = np.linalg.solve(
        matrix.T @ matrix + 0.01 * summary["lambda"] * metric, matrix.T @ (data - 2 * matrix.sum(1))
    )
    assert in_window(summary) and summary["delta"] == 15
    assert summary["x"] == pytest.approx(2 + offset, rel=1e-8)
    assert summary["rho"] == pytest.approx(offset @ metric @ offset)
    assert np.loadtxt("f.txt") == pytest.approx(matrix @ summary["x"])


def test_the_summary_has_its_keys_and_nulls(small):
    summary = solve("ivanov", small, "-ivanov_rho 50")
    assert (summary["format_version"], summary["converged"], summary["reason"]) == (1, True, "boundary")
    assert summary["delta"] is summary["relative_error"] is summary["lagrangian_min_eigenvalue"] is None
    assert {"forward", "jacobian", "adjoint", "hessian", "eigensolves", "subproblems", "nonconvex_subproblems"} <= set(
        summary["counts"]
    )
    assert summary["history"][-1]["misfit"] == summary["misfit"]


@pytest.mark.parametrize("misfit", ["huber", "lp", "poisson"])
@pytest.mark.parametrize("update", ["coupled", "nested"])
def test_every_misfit_runs(small, misfit, update):
    if misfit == "poisson":
        np.save("y", np.random.default_rng(2).poisson(10 * np.load("y.npy")))
    noise = "-ivanov_delta 20" if misfit == "poisson" else "-sigma 0.1"
    assert in_window(solve("ivanov", small, noise, "-ivanov_misfit", misfit, "-ivanov_radius_update", update))


@pytest.mark.parametrize("kind, ranks", [("cached", 1), ("cached", 3), ("classic", 2)])
def test_trs_finds_the_hard_case(kind, ranks):
    np.savetxt("H.txt", np.diag([0, -20, 0]))
    np.savetxt("g.txt", [1, 0, -1])
    summary = solve("ivanov", "trs -hessian H.txt -gradient g.txt -ivanov_rho 1 -ivanov_trs_type", kind, ranks=ranks)
    assert summary["misfit"] == pytest.approx(-10.05, abs=1e-8) and summary["lambda"] == pytest.approx(20)
    assert summary["labels"]["case"] == "hard" and 0 <= summary["duality_gap"] < 1e-6


def test_trs_takes_a_metric():
    hessian, metric = np.array([[1.0, 2], [2, -1]]), np.array([[2.0, 1], [1, 3]])
    for name, array in {"H": hessian, "M": metric, "g": np.zeros(2)}.items():
        np.save(name, array)
    summary = solve("ivanov", "trs -hessian H.npy -gradient g.npy -metric M.npy -ivanov_rho 4", ranks=2)
    assert summary["misfit"] == pytest.approx(2 * scipy.linalg.eigvalsh(hessian, metric)[0])


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    "arguments, message",
    [
        ("solve -matrix none.mtx -data y.npy -sigma 1", "cannot read none.mtx: No such file"),
        ("solve -matrix A.npy -data short.txt -sigma 1", "short.txt has 2 entries, but -matrix A.npy has 30 rows"),
        ("solve -matrix A.npy -data nan.npy -sigma 1", "row 30, column 1 is not finite"),
        ("solve -matrix A.npy -data y.npy", "no noise level"),
        ("solve -matrix A.npy -sigma 1", "-data FILE is missing"),
        ("solve -matrix A.npy -data y.npy -sigma 0", "sigma must be positive"),
        ("solve -matrix A.npy -data y.npy -sigma 1 -ivanov_tau 1", "-ivanov_tau 1: must be greater than 1"),
        ("solve -matrix A.npy -data y.npy -sigma 1 -ivanov_rtoll 1", "unknown option -ivanov_rtoll"),
        ("solve -matrix A.npy -data y.npy -sigma 1 -ivanov_eps_type none", "a bad -ivanov_eps_* option"),
        ("solve -matrix A.npy -data y.npy -sigma 1 -metric indefinite.npy", "not positive definite"),
        ("solve -matrix A.npy -data y.npy -sigma 1 -metric singular.npy", "not positive definite"),
        ("solve -matrix A.npy -data y.npy -sigma 1 -metric skew.npy", "skew.npy: the metric is not symmetric"),
        ("solve -matrix A.npy -data y.npy -sigma 1 -output no/x.txt", "cannot write no/x.txt"),
        ("solve -matrix A.npy -data y.npy -sigma 1 -output x.xls", "its extension must be"),
        ("trs -hessian skew.npy -gradient y.npy -ivanov_rho 1", "the Hessian in skew.npy is not symmetric"),
        ("trs -hessian indefinite.npy -gradient y.npy", "needs the squared radius"),
        ("invert", "unknown command invert"),
    ],
)
def test_bad_input_gives_status_2_and_one_message(small, arguments, message, ranks):
    np.savetxt("short.txt", [1, 2])
    np.save("nan", np.r_[np.ones(29), np.nan])
    np.save("indefinite", np.eye(20) + np.eye(20, k=1) + np.eye(20, k=-1))
    np.save("singular", np.eye(20) - 1 / 20)
    np.save("skew", np.eye(20) + 0.01 * np.eye(20, k=3))
    assert message in refused("ivanov", arguments, ranks=ranks)


def test_a_run_that_does_not_converge_still_writes_its_best_point(small):
    summary = solve("ivanov", small, "-sigma 0.001", status=1)
    residual = (np.load("A.npy") @ summary["x"] - np.load("y.npy")) / 0.001
    assert summary["reason"] == "noise_unreachable" and summary["misfit"] == pytest.approx(residual @ residual / 2)


def test_help_views_and_events(small):
    assert "-ivanov_radius_update <coupled>" in run("ivanov", "solve -help").stdout
    shown = run("ivanov", small, "-sigma 0.1 -ivanov_view -ivanov_converged_reason -ivanov_eps_view -log_view", ranks=2)
    for part in ("-ivanov_tau <1.1>", "Converged (discrepancy)", "type: krylovschur", "IvanovSolve", "IvanovProduct"):
        assert part in shown.stdout
    assert "the option -colour had no effect" in run("ivanov", small, "-ivanov_rho 1 -colour 1").stderr


def test_names_stay_text_in_the_summary(small):
    name = Path('007 "é"\\.csv')
    np.savetxt(name, np.c_[np.load("y.npy"), np.full(30, 0.1)], delimiter=",", header="signal,1 sd", comments="")
    run("ivanov", "solve -matrix A.npy -ivanov_summary s.json -data", name, "-data_column 1 -sigma_column 2")
    summary = json.loads(Path("s.json").read_text())
    assert in_window(summary) and summary["labels"]["data"] == name.name and summary["labels"]["data_column"] == "1"


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_series_gives_each_data_set_its_own_files(small, ranks):
    sets = np.load("y.npy")[:, None] + np.load("A.npy") @ np.outer(np.arange(20) / 200, range(3))
    np.savetxt("sets.csv", sets, delimiter=",")
    series = "solve -matrix A.npy -series sets.csv -sigma 0.1"
    run("ivanov", series, "-output each.npy -ivanov_summary s.json", ranks=ranks)
    for index, data in enumerate(sets.T, 1):
        np.save("y", data)
        own, shared = solve("ivanov", small, "-sigma 0.1"), json.loads(Path(f"s.{index}.json").read_text())
        assert in_window(shared) and np.load(f"each.{index}.npy") == pytest.approx(own["x"], abs=5e-3)
        assert index == 1 or shared["counts"]["products"] <= own["counts"]["products"] / 2
    assert "give only one of them" in refused("ivanov", small, "-series sets.csv -sigma 0.1")
    assert "cannot be saved" in refused("ivanov", series, "-ivanov_checkpoint c.h5")


def test_ranks_on_different_processors_agree():
    """A small cache restarts, and so takes many decisions."""
    nodes = np.linspace(0, 1, 300)
    matrix = np.exp(-abs(np.subtract.outer(nodes, nodes)) / 0.02)
    np.save("A", matrix)
    np.save("y", matrix @ (np.sin(20 * nodes) > 0) + 1e-2 * np.random.default_rng(2).normal(size=300))
    arguments = "solve -matrix A.npy -data y.npy -sigma 1e-2 -ivanov_cache_size 24"
    for box in "", "-lower 0":
        alike = solve("ivanov", arguments, box, ranks=2)
        words = command("ivanov", arguments, box, "-output mixed.npy")
        other = ["env", f"LD_PRELOAD={BUILD}/lib/libother_processor.so"]
        shell("mpirun", "-n", 1, *words, ":", "-n", 1, *other, *words, timeout=100)
        assert alike["counts"]["restarts"] > 0 and np.load("mixed.npy") == pytest.approx(alike["x"], abs=5e-3)
