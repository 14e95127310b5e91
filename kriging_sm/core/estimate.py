"""What an estimator of the covariance parameters is, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from .._typing import Array

if TYPE_CHECKING:
    from .fit import Fit
    from .local import Local


class Estimate(NamedTuple):
    """`theta` and `converged` have a row for each series.

    `path` has theta at each iteration for the first series. `prior` is the point at
    which a locally optimal estimator was last linearised, and `stages` the trend
    that went with each row of `path`, where that is not the GLS trend there.
    """

    theta: Array
    converged: Array
    path: Array
    prior: Array | None = None
    stages: Array | None = None


class Form(NamedTuple):
    """The error of an estimator, exactly or to first order: e'A_a e + constant_a.

    `apply` takes x of shape (rows, c) to all A_a x, one for each free parameter.
    """

    apply: Callable[[Array], Array]
    constant: Array


@dataclass(frozen=True)
class Estimator:
    """A row of a family's table of estimators.

    ``run(problem, known, **options)`` estimates every series of the problem.
    ``form(fit, local)`` gives the estimator's `Form` at the true values of `local`.
    """

    name: str
    run: Callable[..., Estimate]
    form: Callable[[Fit, Local], Form]
    options: Mapping[str, Any] = field(default_factory=dict)
    likelihood: bool = False
    restricted: bool = True
    quadratic: bool = True
    mean: str = "gls"


def table(*rows: Estimator) -> dict[str, Estimator]:
    return {row.name: row for row in rows}
