"""What an inversion is made of, on one mesh."""
from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from ._balls import ball_keywords, components_of
from ._binding import core
from ._callbacks import Lend, as_it_is
from ._errors import InputError
from ._fields import Field
from ._labels import indices_of, numbered
from ._matrices import as_matrix, layouts
from ._metrics import as_metric, build_metric, metric_on
from ._models import Forward, Linear, Misfit, Objective, as_forward
from ._numbers import holds_complex, number_array
from ._options import require_known
from ._vectors import Space, communicator, make_vector, without_ones


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the misfit of model(x) to the data, within |x - prior|_M^2 <= rho. `solve` takes the same keywords.

    A matrix is an array, a SciPy sparse matrix, a LinearOperator or a Mat. A vector is an array, a Vec or a number.

    model: a matrix; a function, with `jacobian` and perhaps `second_order` as in `Model`; a `Model`, `Pde`,
        `Transient` or `Composed`; or an `Objective`, which takes no data.
    data: real or complex. x is real in any case.
    sigma: the deviations of the data, or of each part of complex ones. They give the noise level.
        An infinite one leaves its datum out.
    covariance, precision: for correlated noise, a matrix in place of sigma, or its inverse.
    weights: factors on the misfit's terms.
    missing: "skip" leaves out the data that are NaN or masked.
    groups: a label for each datum, such as a number or a name. The summary then has each group's misfit.
    gains: a label for each datum. The data of one label share an unknown factor; those with None or NaN have none.
    misfit: a `Misfit`. `solve` also takes the name of one of the library's.
    prior: the ball's centre, by default zero. x takes the shape of an array.
    metric: the matrix M or a `Metric`, by default the identity.
    length, smoothness: in place of a metric, that of `mesh_metric` on the DMDA of x, or on the cells of the prior's
        shape. length="auto" lets the data choose. spacing: the cells' size, or one for each axis; by default 1.
    differences: for ball="tv" or "l1", a matrix with a row for each term, or a list of them for the components of a
        gradient. By default they are those of the prior's shape or the DMDA for tv, and the identity for l1.
        difference_weights: a factor on each term.
    ball_weights: a factor on each entry's share of any ball.
    fields: a `Field` for each of several quantities in x, in place of the metric and the differences.
    nullspace: "constant", or the columns that a singular M leaves free. They are attached to a Mat.
    lower, upper: bounds on x.
    truth: only used to report the error.
    dm, interpolation: for levels, the DM of x, or the matrix that takes x here from the next coarser level. Levels on
        one mesh need neither.
    """

    model: Any
    data: Any = None
    _: KW_ONLY
    jacobian: Any = None
    second_order: Any = None
    sigma: Any = None
    covariance: Any = None
    precision: Any = None
    weights: Any = None
    missing: str = "refuse"
    misfit: Misfit | None = None
    prior: Any = None
    metric: Any = None
    nullspace: Any = None
    lower: Any = None
    upper: Any = None
    truth: Any = None
    dm: Any = None
    interpolation: Any = None
    groups: Any = None
    length: Any = None
    smoothness: str | None = None
    spacing: Any = None
    differences: Any = None
    difference_weights: Any = None
    ball_weights: Any = None
    fields: Sequence[Field] | None = None
    gains: Any = None

    def __new__(cls, *_: Any, **keywords: Any) -> Problem:
        require_known(keywords, inspect.signature(cls.__init__).parameters, "Problem")
        return super().__new__(cls)


KEYWORDS = list(inspect.signature(Problem.__init__).parameters)[1:]
BROADCAST = "sigma", "weights", "lower", "upper", "ball_weights"


def axes_of(space: Space | None) -> list[Any]:
    grid = without_ones(space.shape or ()) if space else ()
    return [core.Axis(name, size) for name, size in zip("xyz", reversed(grid))] if len(grid) in (2, 3) else []


class Level:
    """A problem with its spaces. `point` is an x that the caller has, such as a start."""

    def __init__(
        self, problem: Problem, point: Any = None, point_name: str = "start", lend: Lend = as_it_is,
        ball: str = "quadratic",
    ) -> None:
        self.problem, self.ball = problem, ball
        self.metric = as_metric(problem.metric)
        self.forward: Forward | None = None
        if not isinstance(problem.model, Objective):
            self.forward = as_forward(problem.model, problem.jacobian, problem.second_order)
        told = self.forward._layouts() if self.forward else (None, None)
        others = *told, self.metric.matrix, point, *components_of(problem.differences)
        comm = communicator(*vars(problem).values(), *others)
        self.points = {name: getattr(problem, name) for name in ("prior", "lower", "upper", "truth", "ball_weights")}
        leaders = [problem.data] if self.forward else [problem.prior, point]
        vecs = any(isinstance(each, PETSc.Vec) for each in leaders)

        grid = problem.dm.createGlobalVec() if problem.dm is not None else None
        sizes = [grid, told[1], layouts(self.metric.matrix, "the metric")[1]]
        sizes.append(layouts(problem.interpolation, "interpolation")[0])
        unknown = Space.of("x", comm, vecs, sizes, {**self.points, point_name: point}, lend)
        if unknown is None:
            raise InputError("nothing tells the size of x: give the prior as an array or a Vec")
        arrays = [each for each in (*self.points.values(), point) if not isinstance(each, (PETSc.Vec, type(None)))]
        shapes = [np.shape(each) for each in arrays if np.ndim(each) and np.size(each) == unknown.like.size]
        self.shaped = bool(shapes) or isinstance(problem.prior, PETSc.Vec)
        self.unknown = unknown = replace(unknown, extent=max(shapes, key=len)) if shapes and vecs else unknown
        spacing = problem.spacing if ball == "quadratic" else None
        if problem.length is not None and problem.metric is None:
            self.metric = metric_on(unknown, problem.length, problem.smoothness, problem.spacing)
        elif any(each is not None for each in (problem.length, problem.smoothness, spacing)):
            raise InputError("length makes a metric, with smoothness and spacing: they need it, and no other metric")
        data = Space.of("the data", comm, vecs, [told[0]], {"the data": problem.data}, lend)
        if data and self.forward:
            data = replace(data, extent=self.forward._data_shape(), complex=holds_complex(problem.data, "the data"))
        self.data = data
        if self.forward and (problem.data is None or self.data is None):
            raise InputError("a model needs data: an array or a Vec")

    def leave_grid(self) -> bool:
        """Lays out x and the data by plain Vecs, and says whether that changes their order in a file."""

        def plain(space: Space) -> Space:
            like = space.like
            return replace(space, like=like if space.order is None else make_vector(like.comm, like.sizes))

        self.unknown, self.data = plain(self.unknown), self.data and plain(self.data)
        return any(space and space.order is not None for space in (self.unknown, self.data))

    def vectors(self, *names: str) -> dict[str, Any]:
        """Those of the problem, as Vecs or None."""
        of_data = self.data and self.data.real()
        spaces = {name: self.unknown if name in self.points else of_data for name in names}
        spaces |= {"data": self.data} if "data" in names else {}
        return {
            name: space and space.vector(getattr(self.problem, name), name, broadcast=name in BROADCAST)
            for name, space in spaces.items()
        }

    def labelled(self, space: Space, name: str) -> dict[str, Any]:
        """The groups or the gains as a Vec, with the names of its labels."""
        labels = getattr(self.problem, name)
        if labels is None or isinstance(labels, PETSc.Vec):
            return {name: labels}
        numbers, names = numbered(labels, optional=name == "gains")
        space.labels.meet(indices_of(labels), name)
        vector = space.for_both_parts(space.real().vector(numbers, name, broadcast=True))
        return {name: vector, f"{name[:-1]}_names": names}

    def data_keywords(self, forward: Forward, space: Space) -> dict[str, Any]:
        problem, shape = self.problem, forward._data_shape()
        if shape and len(own := without_ones(space.shape or ())) > 1 and own != without_ones(shape):
            raise InputError(f"the data have the shape {space.shape}, and {forward._data_axes} is {shape}")
        given = () if isinstance(problem.data, PETSc.Vec) else number_array(problem.data, "the data").shape
        if given and math.prod(given) != space.like.size:
            has = f"the shape {given}" if len(given) > 1 else f"{given[0]} entries"
            model = "the matrix has {} rows" if isinstance(forward, Linear) else "the model predicts {}"
            advice = ". Solve for one column at a time, with share_subspace" if given[0] == space.like.size else ""
            raise InputError(f"data has {has}, but {model.format(space.like.size)}{advice}")
        if problem.missing not in ("refuse", "skip"):
            raise InputError(f"missing={problem.missing!r}: must be 'refuse' or 'skip'")
        if not isinstance(problem.misfit, (Misfit, type(None))):
            raise InputError("a Problem's misfit must be a Misfit. Give the name of the library's own to solve")
        vectors = self.vectors("data", "sigma", "weights")
        marked = [(space, vectors["data"]), (space.real(), vectors["sigma"])]
        masks = [~np.isfinite(on.whole(each)) for on, each in marked if each and not np.isfinite(each.sum())]
        gappy = replace(space, gaps=np.any(masks, axis=0)) if masks else space
        return {
            "model": forward._build(gappy, self.unknown),
            "data": vectors.pop("data"),
            "complex": space.complex,
            **{name: space.for_both_parts(each) for name, each in vectors.items()},
            **self.labelled(space, "groups"),
            **self.labelled(space, "gains"),
            "covariance": as_matrix(problem.covariance, "covariance", gappy),
            "precision": as_matrix(problem.precision, "precision", space),
            "skip_missing": problem.missing == "skip",
            "misfit": problem.misfit and problem.misfit._build(space),
            "data_axes": [] if shape else axes_of(space),
        }

    def build(self, coarser: Level | None = None, finest: bool = True) -> Any:
        """The compiled module's problem."""
        problem, unknown = self.problem, self.unknown
        keywords = self.vectors(*self.points)
        if not finest and problem.prior is None:
            keywords["prior"] = unknown.like  # It lays out x.
        if coarser:
            keywords["interpolation"] = as_matrix(problem.interpolation, "interpolation", unknown, coarser.unknown)
        if self.forward and self.data:
            keywords |= self.data_keywords(self.forward, self.data)
        else:
            for name in "data jacobian second_order sigma covariance precision weights misfit groups gains".split():
                if getattr(problem, name) is not None:
                    raise InputError(f"{name} goes with a model, and not with an objective")
            keywords["objective"] = problem.model._build(unknown)
        keywords |= ball_keywords(problem, "quadratic" if problem.fields else self.ball, unknown, self.shaped)
        keywords["fields"] = [each._build(unknown, self.ball) for each in problem.fields or ()]
        metric = build_metric(self.metric, unknown, problem.nullspace if self.ball == "quadratic" else None)
        return core.Problem(**keywords, metric=metric, dm=problem.dm, axes=axes_of(unknown))
