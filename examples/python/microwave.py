"""Finds the permittivity of a foam cylinder and a plastic one from scattered microwaves, from 2 GHz up to 4.

    python microwave.py [--data FoamDielExtTM.exp] [--cells 32]

The file is that of the Institut Fresnel (Geffrin, Sabouroux and Eyraud 2005). Without it, this makes its own data.
"""
import argparse
from typing import Any

import ivanov
import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator
from scipy.special import hankel2, j1

# Lengths are in metres, and places are complex numbers. Time goes as exp(i w t).
WIDTH, RADIUS, GIGAHERTZ = 0.16, 1.67, (2, 3, 4)
SOURCES = RADIUS * np.exp(1j * np.deg2rad(45 * np.arange(8)))
RECEIVERS = RADIUS * np.exp(1j * np.deg2rad(np.arange(0, 360, 5)))


def cell_centres(cells: int) -> Any:
    side = WIDTH * ((np.arange(cells) + 0.5) / cells - 0.5)
    return side + 1j * side[:, None]


class Scattering:
    """The Lippmann-Schwinger equation E = E_0 + G (permittivity - 1) E, with each cell as a disc of its area."""

    def __init__(self, cells: int, gigahertz: float) -> None:
        k, places = 2 * np.pi * gigahertz / 0.299792458, cell_centres(cells).ravel()
        size = k * WIDTH / cells / np.sqrt(np.pi)
        strength = -0.5j * np.pi * size
        self.within = strength * j1(size) * hankel2(0, k * abs(places[:, None] - places) + np.eye(len(places)))
        np.fill_diagonal(self.within, strength * hankel2(1, size) - 1)
        self.outward = strength * j1(size) * hankel2(0, k * abs(places[:, None] - RECEIVERS))
        # Each source's field is one at the point opposite to it.
        self.incident = hankel2(0, k * abs(places[:, None] - SOURCES)) / hankel2(0, 2 * k * RADIUS)

    def forward(self, permittivity: Any) -> Any:
        contrast = permittivity.ravel() - 1
        factors = scipy.linalg.lu_factor(np.eye(len(contrast)) - self.within * contrast)
        self.fields, self.seen = (scipy.linalg.lu_solve(factors, each) for each in (self.incident, self.outward))
        return self.outward.T @ (contrast[:, None] * self.fields)

    def product(self, change: Any) -> Any:
        return self.seen.T @ (change[:, None] * self.fields)

    def adjoint(self, weights: Any) -> Any:
        return np.sum((self.seen @ weights.conj()) * self.fields, axis=1).conj()


def model(parts: list[Scattering]) -> ivanov.Model:
    """Its data have the shape (frequencies, receivers, sources)."""
    shape = len(parts), len(RECEIVERS), len(SOURCES)
    derivative = LinearOperator(
        (np.prod(shape), len(parts[0].within)),
        matvec=lambda v: np.ravel([each.product(v) for each in parts]),
        rmatvec=lambda w: sum(each.adjoint(own) for each, own in zip(parts, w.reshape(shape))),
        dtype=complex,
    )
    return ivanov.Model(lambda x: np.array([each.forward(x) for each in parts]), lambda x: derivative)


def measured(path: str) -> Any:
    """The scattered fields over the incident one opposite to the source. No receiver stands near its source."""
    fields = np.full((2, len(GIGAHERTZ), 360, len(SOURCES)), np.nan, complex)
    for source, receiver, gigahertz, *parts in np.loadtxt(path):
        if gigahertz in GIGAHERTZ:
            fields[:, GIGAHERTZ.index(gigahertz), int(receiver) - 1, int(source) - 1] = np.array(parts).view(complex)
    total, incident = fields
    opposite = incident[:, (45 * np.arange(8) + 180) % 360, np.arange(8)]
    return (total - incident)[:, ::5] / opposite[:, None]


def cylinders(cells: int) -> Any:
    places = cell_centres(cells)
    return np.where(abs(places + 0.0555) < 0.0155, 3, np.where(abs(places) < 0.04, 1.45, 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data")
    parser.add_argument("--cells", type=int, default=32)
    given = parser.parse_args()
    parts, truth = [Scattering(given.cells, each) for each in GIGAHERTZ], cylinders(given.cells)
    data = measured(given.data) if given.data else ivanov.predict(model(parts), truth)
    # The error of each part is mostly that of the model of the antennas.
    sigma = 0.07 * np.sqrt(np.nanmean(abs(data) ** 2, axis=(1, 2), keepdims=True))
    if not given.data:
        data += sigma * np.random.default_rng(1).normal(size=(*data.shape, 2)).view(complex)[..., 0]

    # Each level adds a frequency. The first keeps its calibration, and each other has a factor of its own.
    labels = np.array([None, *GIGAHERTZ[1:]])[:, None, None]
    levels = [
        ivanov.Problem(model(parts[:count]), data[:count], sigma=sigma[:count], gains=labels[:count])
        for count in range(1, len(parts) + 1)
    ]
    result = ivanov.solve(levels, prior=np.ones_like(truth), lower=1, missing="skip", ball="tv", rtol=1e-2,
                          monitor=True, summary="microwave.json")
    print(result)
    np.save("microwave.npy", result.x)

    figure, panels = plt.subplots(1, 2, figsize=(7.4, 3.3), constrained_layout=True)
    for axes, (name, image) in zip(panels, {"The target": truth, "Total variation": result.x}.items()):
        shown = axes.imshow(image, vmin=1, vmax=3.2, origin="lower", extent=500 * WIDTH * np.array([-1, 1, -1, 1]))
        axes.set(title=name, xlabel="mm")
    figure.colorbar(shown, label="relative permittivity")
    figure.savefig("microwave.png")


if __name__ == "__main__":
    main()
