"""Finds the holes in an acrylic disc from twelve X-ray views, in a ball of total variation.

    python xray.py [--scan FILE.mat [--truth FILE.png]] [--pixels 128]

The files are those of the Helsinki Tomography Challenge 2022. Without them it makes its own data.
"""
import argparse
from typing import Any

import ivanov
import matplotlib.pyplot as plt
import numpy as np
import scipy.io
import scipy.sparse

# Lengths are in mm.
WIDTH, TO_SOURCE, TO_DETECTOR, DETECTOR, SIGMA = 512 * 0.1483223, 410.66, 143.08, 112, 0.5
ANGLES = 15 * np.arange(12)


def fan_beam(pixels: int, rays: int) -> Any:
    """The length of each ray in each pixel, for an image with its top row first."""
    edges = np.linspace(-WIDTH / 2, WIDTH / 2, pixels + 1)
    offsets = ((np.arange(rays) + 0.5) / rays - 0.5) * DETECTOR
    views = []
    for angle in np.deg2rad(ANGLES):
        across, along = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
        source, ways = -TO_SOURCE * along, (TO_SOURCE + TO_DETECTOR) * along + np.outer(offsets, across)
        crossings = np.sort(((edges[:, None] - source) / ways[:, None]).reshape(rays, -1))
        middles = source + (crossings[:, 1:] + crossings[:, :-1])[..., None] / 2 * ways[:, None]
        inside = (abs(middles) < WIDTH / 2).all(axis=2)
        column, row = ((middles[inside] * [1, -1] / WIDTH + 0.5) * pixels).astype(int).T
        lengths = (np.diff(crossings) * np.linalg.norm(ways, axis=1, keepdims=True))[inside]
        places = inside.nonzero()[0], row * pixels + column
        views.append(scipy.sparse.csr_matrix((lengths, places), (rays, pixels**2)))
    return scipy.sparse.vstack(views).tocsr()


def measured(path: str, rays: int) -> Any:
    """Path lengths through acrylic. The parabola undoes the hardening of the beam."""
    scan = scipy.io.loadmat(path, squeeze_me=True, struct_as_record=False)["CtDataFull"]
    attenuation = scan.sinogram[2 * ANGLES].reshape(len(ANGLES), rays, -1).mean(axis=2).ravel()
    return 19.03 * attenuation + 5.95 * attenuation**2


def made_up_disc(pixels: int) -> Any:
    x, y = np.meshgrid(*2 * [(np.arange(pixels) + 0.5) / pixels * 2 - 1])
    holes = (np.hypot(x - 0.3, y + 0.3) < 0.25) | (np.hypot(x + 0.4, (y + 0.1) / 2) < 0.15)
    holes |= abs(x) + abs(y - 0.5) < 0.2
    return 1.0 * ((np.hypot(x, y) < 0.92) & ~holes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scan")
    parser.add_argument("--truth")
    parser.add_argument("--pixels", type=int, default=128, choices=[32, 64, 128, 256, 512])
    given = parser.parse_args()
    pixels, rays = given.pixels, 35 * given.pixels // 32
    matrix = fan_beam(pixels, rays)
    fine = plt.imread(given.truth).reshape(512, 512, -1)[..., 0] if given.truth else made_up_disc(512)
    truth = fine.reshape(pixels, 512 // pixels, pixels, -1).mean(axis=(1, 3))
    noise = SIGMA * np.random.default_rng(1).normal(size=matrix.shape[0])
    data = measured(given.scan, rays) if given.scan else matrix @ truth.ravel() + noise

    known: dict[str, Any] = {"sigma": SIGMA, "prior": np.zeros((pixels, pixels)), "lower": 0}
    images = {}
    if given.truth or not given.scan:
        known["truth"] = images["Truth"] = truth
    images["H1"] = ivanov.solve(matrix, data, length=pixels / 5, summary="xray_h1.json", **known).x
    result = ivanov.solve(matrix, data, ball="tv", monitor=True, summary="xray.json", **known)
    images["Total variation"] = result.x
    print(result)

    figure, panels = plt.subplots(1, len(images), figsize=(3.2 * len(images), 3.4), constrained_layout=True)
    for axes, (name, image) in zip(panels, images.items()):
        axes.imshow(image, "gray", vmin=0, vmax=1.2, extent=WIDTH / 2 * np.array([-1, 1, -1, 1]))
        axes.set(title=name, xlabel="mm")
    figure.savefig("xray.png")


if __name__ == "__main__":
    main()
