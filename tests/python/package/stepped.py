"""A PDE in time on a few nodes, and its dense solution. All derivatives are taken by complex steps.

x holds a reaction coefficient, the initial state, and three knots of a source's history.
"""
from dataclasses import dataclass

import ivanov
import numpy as np
import pytest
from problems import mat, vec, whole

N = 8
NODES = np.linspace(0, 1, N)
LAPLACIAN = 3 * (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1))
SENSORS = np.exp(-((np.subtract.outer([0.1, 0.45, 0.6, 0.9], NODES) / 0.15) ** 2))
X = np.r_[np.sin(4 * NODES), np.cos(3 * NODES), 1, 2, -1]
EVEN = np.linspace(0, 1, 12)
UNEVEN = np.r_[0, np.cumsum(np.linspace(1, 3, 11))] / 22


def derivative(function, at):
    return np.transpose([function(at + 1e-30j * unit).imag * 1e30 for unit in np.eye(len(at))])


def fill(vector, entries):
    vector.array[:] = entries[slice(*vector.owner_range)]


def fill_matrix(matrix, entries):
    matrix.zeroEntries()
    for row in range(*matrix.owner_range):
        matrix.setValues(row, range(len(entries)), entries[row])
    matrix.assemble()


@dataclass
class Stepped:
    scheme: str = "theta"
    times: object = tuple(EVEN)
    reading_times: object = (0, 0.13, 0.5, 1)
    sources: int = 2
    cubic: float = 0
    drift: float = 0  # Of the diffusion, in time.

    def slope(self, u, x, time, source):
        history = x[-3:] @ np.maximum(0, 1 - abs(2 * time - np.arange(3)))
        transport = (1 + self.drift * time) * LAPLACIAN + np.eye(N) - np.eye(N, k=-1)
        return history * np.cos((source + 1) * NODES) - transport @ u - np.exp(x[:N]) * (u + self.cubic * u**3)

    def residual(self, states, x, source, step, time, h, before):
        u, previous = states[:2]
        now, then = self.slope(u, x, time, source), self.slope(previous, x, time - h, source)
        if self.scheme == "theta":
            return (u - previous) / h - 0.6 * now - 0.4 * then
        rate, earlier_rate = (u - previous) / h, (previous - states[2]) / before
        if self.scheme == "wave":
            return 2 * (rate - earlier_rate) / (h + before) - 0.3 * now - 0.7 * then
        return rate + (step > 1) * h / (h + before) * (rate - earlier_rate) - now

    def initial(self, x, source):
        return (1 + source) * np.sinh(x[N:-3])

    def trajectory(self, x, source):
        states = [self.initial(x, source)] * 2
        lengths = np.diff(self.times)
        for step, time in enumerate(self.times[1:], 1):
            rest = source, step, time, lengths[step - 1], lengths[max(step - 2, 0)]
            past, u = [states[-1], states[-2]], states[-1]
            for _ in range(8 if self.cubic else 2):
                matrix = derivative(lambda v: self.residual([v, *np.real(past)], x.real, *rest), u.real)
                u = u - np.linalg.solve(matrix, self.residual([u, *past], x, *rest))
            states.append(u)
        return np.array(states[1:])

    def forward(self, x):
        read = np.array([self.trajectory(x, source) @ SENSORS.T for source in range(self.sources)]).T
        lists = self.reading_times if np.iterable(self.reading_times[0]) else [self.reading_times] * len(SENSORS)
        return np.array([
            np.interp(time, self.times, each) for own, times in zip(read, lists) for time in times for each in own.T
        ])

    def at(self, point, lag=None):
        """The step's residual as a function of one state, or of x."""
        states = [None if each is None else whole(each) for each in (point.u, point.previous, point.earlier)]
        x = whole(point.x)
        if lag is None:
            return lambda v: self.residual(states, v, *point[:5]), x
        return lambda v: self.residual([*states[:lag], v, *states[lag + 1:]], x, *point[:5]), states[lag]

    def pde(self, **changes):
        def by_x(point):
            return derivative(*self.at(point))

        def start_by_x(source, x):
            return derivative(lambda v: self.initial(v, source), whole(x))

        def residual(point, out):
            function, x = self.at(point)
            fill(out, function(x))

        members = dict(
            times=self.times, reading_times=self.reading_times, sources=self.sources, observation=SENSORS,
            matrices=[mat(np.ones((N, N))) for _ in range(2 if self.scheme == "theta" else 3)],
            linear=not self.cubic, time_invariant=not self.drift, residual=residual,
            state_jacobian=lambda point, lag, out: fill_matrix(out, derivative(*self.at(point, lag))),
            parameter_product=lambda point, v, out: fill(out, by_x(point) @ whole(v)),
            parameter_transpose=lambda point, p, out: fill(out, whole(p) @ by_x(point)),
            initial_state=lambda source, x, u: fill(u, self.initial(whole(x), source)),
            initial_product=lambda source, x, v, out: fill(out, start_by_x(source, x) @ whole(v)),
            initial_transpose=lambda source, x, p, out: fill(out, whole(p) @ start_by_x(source, x)),
        )
        return ivanov.Transient(**members | changes)


def linearised(pde, x):
    """F(x), its Jacobian as a Mat, and the compiled model."""
    model = ivanov._binding.core.transient_model(pde._compiled())
    y = pde._layouts()[0]
    assert model.evaluate(vec(x), y)
    return y, model.jacobian(vec(x)), model


def assert_sweeps(pde, forward, x, jacobian=None, tolerance=1e-8):
    y, found, _ = linearised(pde, x)
    expected = derivative(forward, x) if jacobian is None else jacobian
    generator = np.random.default_rng(3)
    assert whole(y) == pytest.approx(forward(x), abs=tolerance)
    for _ in range(2):
        v, w, pulled = generator.normal(size=len(x)), y.duplicate(), vec(x)
        fill(w, generator.normal(size=y.size))
        found.multTranspose(w, pulled)
        pushed = whole(found * vec(v))
        assert pushed == pytest.approx(expected @ v, abs=tolerance)
        assert whole(pulled) == pytest.approx(whole(w) @ expected, abs=tolerance)
        assert whole(w) @ pushed == pytest.approx(whole(pulled) @ v, abs=1e-8)
