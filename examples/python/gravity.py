"""Finds a density contrast from a gravity survey, once smooth and once as compact bodies.

    python gravity.py [--survey FILE.grv --mesh FILE.msh]

The files are in the formats of UBC-GIF, as those of the survey at Laguna del Maule. Without them it makes its own data.
"""
import argparse
import functools
from pathlib import Path
from typing import Any

import ivanov
import matplotlib.pyplot as plt
import numpy as np
import scipy.interpolate
import scipy.sparse as sparse

MILLIGALS = 6.6743e-3  # The gravitational constant, for densities in g/cm^3 and lengths in m.


def attraction(edges: list[Any], stations: Any) -> Any:
    """The downward pull of each prism on each station. `edges` are those along z, y and x, each rising."""
    matrix = np.empty((len(stations), np.prod([len(each) - 1 for each in edges])))
    for row, station in zip(matrix, stations):
        z, y, x = np.meshgrid(*(each - at + 1e-4 for each, at in zip(edges, station[::-1])), indexing="ij", sparse=True)
        r = np.sqrt(x**2 + y**2 + z**2)
        corners = x * np.arcsinh(y / np.hypot(x, z)) + y * np.arcsinh(x / np.hypot(y, z))
        corners -= z * np.arctan(x * y / (z * r))
        row[:] = MILLIGALS * np.diff(np.diff(np.diff(corners, axis=0), axis=1), axis=2).ravel()
    return matrix


def read(survey: str, mesh: str) -> tuple[list[Any], Any, Any, Any]:
    numbers = np.array(Path(mesh).read_text().split(), float)
    east, north, down = (np.cumsum([0, *each]) for each in np.split(numbers[6:], numbers[:2].cumsum().astype(int)))
    table = np.loadtxt(survey, skiprows=1)
    return [numbers[5] - down[::-1], numbers[4] + north, numbers[3] + east], table[:, :3], table[:, 3], table[:, 4]


def buried_block(cells: int = 24) -> tuple[list[Any], Any, Any]:
    """The edges, the stations and the truth."""
    edges = [np.linspace(-1500, 0, cells // 2 + 1), *2 * [np.linspace(-1500, 1500, cells + 1)]]
    z, y, x = np.meshgrid(*centres(edges), indexing="ij")
    east, north = np.meshgrid(*2 * [np.linspace(-1200, 1200, 15)])
    block = (abs(x) < 375) & (abs(y) < 250) & (abs(z + 500) < 250)
    return edges, np.c_[east.ravel(), north.ravel(), np.full(east.size, 10)], -0.6 * block


def centres(edges: list[Any]) -> list[Any]:
    return [(each[1:] + each[:-1]) / 2 for each in edges]


def smooth_metric(edges: list[Any], length: float) -> Any:
    masses = [sparse.diags(np.diff(each)) for each in edges]
    stiffness = 0
    for axis, middles in enumerate(centres(edges)):
        step = sparse.diags([-1.0, 1.0], [0, 1], (len(middles) - 1, len(middles)))
        factors = [*masses[:axis], step.T @ sparse.diags(1 / np.diff(middles)) @ step, *masses[axis + 1:]]
        stiffness += functools.reduce(sparse.kron, factors)
    return functools.reduce(sparse.kron, masses) + length**2 * stiffness


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--survey")
    parser.add_argument("--mesh")
    given = parser.parse_args()
    if bool(given.survey) != bool(given.mesh):
        parser.error("give both --survey and --mesh, or neither")
    if given.survey:
        edges, stations, data, sigma = read(given.survey, given.mesh)
        matrix, truth = attraction(edges, stations), None
    else:
        edges, stations, truth = buried_block()
        matrix, sigma = attraction(edges, stations), 0.01
        data = matrix @ truth.ravel() + sigma * np.random.default_rng(1).normal(size=len(stations))

    # Equal bounds keep the air empty. The ground is as high as the nearest station.
    z, y, x = centres(edges)
    heights = scipy.interpolate.griddata(stations[:, :2], stations[:, 2], (x, y[:, None]), "nearest")
    ground = edges[0][1:, None, None] <= heights
    volumes = functools.reduce(np.multiply.outer, map(np.diff, edges))
    # Without the sensitivities as weights, all mass would gather under the stations.
    known = dict(sigma=sigma, prior=0 * volumes, lower=-0.6 * ground, upper=0.3 * ground, sensitivity_weights=True)
    balls = {
        "smooth": dict(metric=smooth_metric(edges, 500)),
        "compact": dict(ball="l1", ball_exponent=0, difference_weights=volumes),
    }
    results = {
        name: ivanov.solve(matrix, data, truth=truth, summary=f"gravity_{name}.json", **known, **ball)
        for name, ball in balls.items()
    }

    lacking = np.minimum(results["compact"].x, 0) * volumes
    depth, north = lacking.sum(axis=(1, 2)).argmin(), lacking.sum(axis=(0, 2)).argmin()
    figure, panels = plt.subplots(2, 2, figsize=(9, 7), gridspec_kw={"height_ratios": [2, 1]}, constrained_layout=True)
    for (plan, section), (name, result) in zip(panels.T, results.items()):
        print(result)
        np.save(f"gravity_{name}.npy", result.x)
        shown, colours = np.where(ground, result.x, np.nan), dict(cmap="RdBu_r", vmin=-0.6, vmax=0.6)
        plan.pcolormesh(edges[2] / 1e3, edges[1] / 1e3, shown[depth], **colours)
        plan.plot(*stations[:, :2].T / 1e3, "k.", markersize=2)
        plan.set(title=f"{name.capitalize()}, at an elevation of {z[depth]:.0f} m", ylabel="north, km", aspect="equal")
        image = section.pcolormesh(edges[2] / 1e3, edges[0] / 1e3, shown[:, north], **colours)
        section.set(title=f"{y[north] / 1e3:.1f} km north", xlabel="east, km", ylabel="elevation, km", aspect="equal")
    figure.colorbar(image, ax=panels, label="density contrast, g/cm³", shrink=0.6)
    figure.savefig("gravity.png")


if __name__ == "__main__":
    main()
