"""A problem's derivatives at a point."""
from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ._binding import core
from ._options import require_known, settings
from ._problem import Level, Problem


@dataclass(frozen=True)
class DerivativeReport:
    """What `check_derivatives` found. It prints as a line for each test.

    tests: each holds the callback at fault if it fails, what was measured, that value, and whether it passed.
    culprit: the callback of the first test that failed, or None.
    """

    passed: bool
    culprit: str | None
    tests: list[tuple[str, str, float, bool]]

    def __repr__(self) -> str:
        return "\n".join(
            f"{'ok' if passed else 'FAILED':8}{callback}: {measure}: {value:.3g}"
            for callback, measure, value, passed in self.tests
        )


def built_at(problem: Problem, x: Any) -> tuple[Any, Any]:
    level = Level(problem, x, "x")
    return level.build(), level.unknown.vector(x, "x")


def check_derivatives(problem: Problem, x: Any) -> DerivativeReport:
    """Taylor, adjoint and symmetry tests at x. With check_derivatives=True, `solve` runs them near its start."""
    tests = core.check_derivatives(*built_at(problem, x))
    failed = [callback for callback, _, _, passed in tests if not passed]
    return DerivativeReport(not failed, failed[0] if failed else None, tests)


def misfit_hessian(problem: Problem, x: Any, **options: Any) -> Any:
    """r''(x) as a shell Mat, or Gauss-Newton's matrix for a model with no second derivatives.

    Of the solver's options, those that choose the misfit count.
    """
    require_known(options, core.option_names(), "misfit_hessian")
    return core.misfit_hessian(*built_at(problem, x), core.Options(settings(options), ""))
