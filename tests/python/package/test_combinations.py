"""Features drawn at random, and judged by dense solves. IVANOV_SEEDS=FIRST:LAST tries others."""
import os

import numpy as np
import pytest
from drawn import Drawn, Features, draw
from problems import COMM, whole

# In seed 240, the other groups of data crowd one out.
SEEDS = {1: [*range(150), 240], 2: range(150, 190)}.get(COMM.size, range(190, 215))
if "IVANOV_SEEDS" in os.environ:
    SEEDS = range(*map(int, os.environ["IVANOV_SEEDS"].split(":")))


def test_one_rank_meets_each_pair_of_features():
    drawn = [vars(draw(seed)) for seed in range(150)]
    for first in "metric", "box", "history", "cache", "levels", "radius":
        for second in {"metric", "box", "model", "cache"} - {first}:
            possible = len(set(getattr(Features, first))) * len(set(getattr(Features, second)))
            assert len({(each[first], each[second]) for each in drawn}) == possible, (first, second)
    for other in "box", "history", "levels", "aim", "model":
        assert {each[other] for each in drawn if each["ball"] != "quadratic"} == set(getattr(Features, other))
    for other in "box", "history", "levels", "ball", "bars", "singular":
        for feature in "timed", "paired", "gains", "ensemble":
            assert len({each[other] for each in drawn if each[feature]}) > 1


@pytest.mark.filterwarnings("ignore::ivanov.ConvergenceWarning", "ignore::ivanov.RunWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_the_answer_is_the_dense_one(seed, tmp_path):
    drawn = Drawn(seed)
    has = drawn.features
    print(has)
    result = drawn.solve(tmp_path)
    summary, x = result.summary, whole(result.x)
    # A draw of so few data may well have a misfit that is out of reach.
    assert result.converged or (has.aim, result.reason) == ("auto", "noise_unreachable"), summary["message"]
    if has.aim == "balance":
        drawn.weights = np.array([group["weight"] for group in summary["groups"]])[drawn.groups]
    assert (has.units * drawn.lower <= x).all() and (x <= has.units * drawn.upper).all()
    z = np.clip(x / has.units, drawn.lower, drawn.upper)
    assert result.misfit == pytest.approx(drawn.misfit(z), rel=1e-3 if has.model == "pde" else 1e-6)
    assert summary["counts"]["products"] <= (30 * has.size + 300) * (1 if has.aim in ("middle", "multiplier") else 4)

    if result.reason in ("discrepancy", "noise_estimated", "prior_fits"):
        assert result.misfit <= summary["window_upper"]
        if result.reason == "prior_fits":
            return
        assert result.misfit > summary["window_lower"] >= summary["delta"]
    elif has.radius == "found" and has.aim != "auto":
        assert result.reason == has.aim.replace("balance", "balanced")
    if has.ball != "quadratic":
        size = drawn.size(z)
        assert size < result.rho if result.reason == "interior" else size == pytest.approx(result.rho, rel=1e-3)
        if result.multiplier * size < 1e-4 * result.misfit:
            assert result.misfit <= 1.001 * drawn.misfit(drawn.minimiser(1e-9, z))
        else:
            assert size <= 1.005 * drawn.size(drawn.least_at(z))
        assert not has.bars or result.reason == "interior" or np.isfinite(whole(result.error())).all()
        return
    size = np.linalg.norm(drawn.root @ z)
    assert size**2 < result.rho if result.reason == "interior" else size**2 == pytest.approx(result.rho, rel=1e-6)
    assert has.radius == "found" or result.rho == pytest.approx(drawn.rho, rel=1e-6)
    assert np.linalg.norm(drawn.root @ (drawn.minimiser(result.multiplier, z) - z)) <= 5e-3 * size

    plain_bars = has.misfit == "squares" and has.aim != "balance"
    if has.bars and plain_bars and result.reason in ("discrepancy", "boundary"):
        expected = has.units * drawn.deviation(z, result.multiplier)
        assert np.linalg.norm(whole(result.deviation()) - expected) <= 0.1 * np.linalg.norm(expected)
