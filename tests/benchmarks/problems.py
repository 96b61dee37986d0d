"""Linear problems that several benchmarks share, as files for the programs."""
import functools

import numpy as np
import scipy.io
import scipy.sparse as sparse
from harness import DATA


def saved(folder, **arrays):
    """Writes each array, and returns the options that name the files."""
    options = []
    for name, array in arrays.items():
        path = f"{folder}/{name}.{'npz' if sparse.issparse(array) else 'npy'}"
        (sparse.save_npz if sparse.issparse(array) else np.save)(path, array)
        options += [f"-{name}", path]
    return options


def h1(cells, dimensions, length=0.2):
    """Mass plus length^2 times stiffness, on the unit square or cube."""
    difference = sparse.diags([-1.0, 1.0], [0, 1], (cells - 1, cells)) * cells
    laplacian = functools.reduce(sparse.kronsum, dimensions * [difference.T @ difference])
    return sparse.csr_matrix(sparse.eye(cells**dimensions) + length**2 * laplacian) / cells**dimensions


def fan_beam(pixels, angles, rays=140):
    """The path lengths in mm through each pixel, in the geometry of the Helsinki Tomography Challenge."""
    width, source_distance, detector_distance, detector_width = 512 * 0.1483223, 410.66, 143.08, 112
    edges = np.linspace(-width / 2, width / 2, pixels + 1)
    rows = []
    for angle in np.deg2rad(angles):
        across, along = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
        source = -source_distance * along
        for offset in ((np.arange(rays) + 0.5) / rays - 0.5) * detector_width:
            ray = detector_distance * along + offset * across - source
            crossings = np.unique((edges[:, None] - source) / ray)
            points = source + np.outer(crossings[1:] + crossings[:-1], ray) / 2
            inside = (abs(points) < width / 2).all(axis=1)
            column, row = ((points[inside] * [1, -1] / width + 0.5) * pixels).astype(int).T
            lengths = np.diff(crossings)[inside] * np.linalg.norm(ray)
            rows.append(sparse.csr_matrix((lengths, (0 * row, row * pixels + column)), (1, pixels**2)))
    return sparse.vstack(rows).tocsr()


def xray_disc(pixels):
    """Twelve measured views of an acrylic disc with holes, as path lengths with a deviation of 0.5 mm."""
    scan = scipy.io.loadmat(DATA / "xray/htc2022_ta_full.mat", squeeze_me=True, struct_as_record=False)
    attenuation = scan["CtDataFull"].sinogram[0:360:30].reshape(12, 140, 4).mean(axis=2).ravel()
    return fan_beam(pixels, 15 * np.arange(12)), 19.03 * attenuation + 5.95 * attenuation**2


def local_means(cells, dimensions, sensors):
    """Weighted means about a lattice of sensors, with so many along each axis."""
    distance = np.subtract.outer((np.arange(sensors) + 0.5) / sensors, (np.arange(cells) + 0.5) / cells)
    hats = sparse.csr_matrix(np.maximum(1 - abs(distance) * sensors / 1.5, 0))
    return functools.reduce(sparse.kron, dimensions * [hats / hats.sum(axis=1).max()]).tocsr()


def bump(cells, dimensions, centre, width):
    along = np.exp(-(((np.arange(cells) + 0.5) / cells - centre) / width) ** 2)
    return functools.reduce(np.multiply.outer, dimensions * [along]).ravel()
