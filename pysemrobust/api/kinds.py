"""Which kind of fit a call makes. Fitting and the opening of a pickle both come here.

A kind is a branch of `_made`. Its result is a `FittedModel` whose `problem` has the user's own call, model,
options and data, from which a pickle makes it again. So that it need not be estimated again, it may get the
ordinary fits that it is made of from `solve`, and list them in the same order in `parts`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

from lavaan_syntax import Model
from pysemrobust.fitted import FittedModel, fit_problem
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.settings import refuse_settings
from pysemrobust.postfit.missing.auxiliary import AuxiliaryModel, fit_with_auxiliary
from pysemrobust.postfit.missing.pooled import PooledModel, pool
from pysemrobust.postfit.missing.view import with_jackknife_advised
from pysemrobust.postfit.twostep.refusals import refuse_outside
from pysemrobust.postfit.twostep.request import Earlier, fit_in_two_steps
from pysemrobust.problem import Problem, prepare
from pysemrobust.problem.imputations import are_imputed, imputed_problems

#: Estimates a problem, or takes up the solution that a pickle holds for it.
Solve: TypeAlias = Callable[[Problem], FittedModel]


@dataclass(frozen=True, eq=False)
class Request:
    """What the user asked for. `path` is the data's file if it has been read; `inputs` are all the files."""

    call: str
    model: Model
    data: object
    options: FitOptions
    path: Path | None = None
    inputs: tuple[Path, ...] = ()


def make(request: Request, solve: Solve = fit_problem, earlier: Earlier | None = None) -> FittedModel:
    fitted = _made(request, solve, earlier)
    if not (request.path or request.inputs):
        return fitted
    path = request.path or fitted.problem.path
    return fitted.keeping(problem=replace(fitted.problem, path=path, inputs=request.inputs))


def _made(request: Request, solve: Solve, earlier: Earlier | None) -> FittedModel:
    call, model, data, options = request.call, request.model, request.data, request.options
    if call == "sam":
        return fit_in_two_steps(model, data, options, earlier)
    refuse_outside(model, options)
    imputed = are_imputed(data, options)
    refuse_settings(options, imputed=imputed)
    if imputed:
        return pool({name: solve(own) for name, own in imputed_problems(call, model, data, options).items()})
    problem = prepare(call, model, data, options)
    if problem.plan.two_stage:
        fitted = solve(problem)
        return fitted.with_notes(with_jackknife_advised(fitted.notes))
    return fit_with_auxiliary(problem, solve) if problem.plan.auxiliary else solve(problem)


def parts(fitted: FittedModel) -> Sequence[FittedModel]:
    """The ordinary fits whose solutions a pickle holds. With none, opening it repeats the fit."""
    if isinstance(fitted, PooledModel):
        return tuple(fitted.sets.values())
    if isinstance(fitted, AuxiliaryModel):
        return (fitted.joint,)
    return (fitted,) if type(fitted) is FittedModel else ()


def rows_of(fitted: FittedModel) -> object:
    """What gives this fit again as `data`; None if it holds no rows."""
    if isinstance(fitted, PooledModel):
        return fitted.frames()
    data = fitted.problem.data
    return None if data is None else data.frame()
