"""One state: by Newton's method from a guess, or by descent to a stable one."""

from typing import Any

from fpdist.errors import InputError
from fpdist.jobs.guess_file import guess_options
from fpdist.jobs.result import State
from fpdist.jobs.run import Parts, Run, study
from fpdist.models.interaction import DriftDiffusion
from fpdist.models.model import Model, bind
from fpdist.results.records import plain
from fpdist.solvers.growth import growth_rate as rate_on_grid
from fpdist.solvers.rates import rates
from fpdist.space.resolution import next_size
from fpdist.states import grids
from fpdist.states.describe import record, stability_entries
from fpdist.states.grids import Solution

# The growth rate is extrapolated from two grids, the coarser within these bounds.
_GROWTH_POINTS = (512, 2048)


@study
def solve(
    model: Model,
    guess: Any = None,
    *,
    guess_file: Any = None,
    state: Any = None,
    columns: Any = None,
    growth_rate: bool = False,
    **settings: Any,
) -> State:
    """The state that Newton's method reaches from `guess`; with none, a stable state.

    `guess` is a formula, a function of the coordinates, an array or a state. `guess_file` is a
    table, or a result folder of which `state` picks one.
    """
    own = guess_options(guess, guess_file, state, columns)
    run = Run("solve", bind(model), own | {"growth_rate": bool(growth_rate)}, settings)
    start = run.guess(guess, guess_file, state, columns)
    if growth_rate and (run.setup.dim > 1 or not isinstance(run.setup, DriftDiffusion)):
        raise InputError("-growth_rate needs McKean-Vlasov, a mixture or Cucker-Smale, in 1D.")

    def work() -> Parts:
        resolving = run.find_state(start)
        solved = grids.as_asked(run.context, resolving)
        run.stop_clock(solved.shape)
        found = record(run.context, solved, resolving, later=True)
        if run.settings.stability:
            run.publish(found, resolving)
            found |= plain(stability_entries(run.context, resolving))
        if growth_rate:
            found["growth_rate"] = _growth_rate(run, resolving)
        return {"states": [found]}

    return run.perform(work).states[0]


def _growth_rate(run: Run, solved: Solution) -> float | None:
    if solved.equation.components:
        found = rates(solved.equation, solved.u)
        return None if found is None else found.values[0].real
    least, most = _GROWTH_POINTS
    wanted = next_size(solved.tail.enough(grids.ROUGHLY.level)[0] * 1.5)
    if wanted > most:
        run.warn(f"the growth rate is from {2 * most} points, which barely resolve the state.")
    growths = []
    for n in (size := min(most, max(least, wanted)), 2 * size):
        state = grids.carried(run.context, solved, solved.equation.on((n,)))
        assert isinstance(state.equation, DriftDiffusion)
        growths.append(rate_on_grid(state.equation, state.u))
    compact = solved.tail.algebraic and solved.u.min() == 0
    return growths[1] if compact else (4 * growths[1] - growths[0]) / 3
