"""Every state that can be found at one set of parameters, from many guesses."""

from typing import Any

from fpdist.errors import ConvergenceError, SingularError
from fpdist.jobs.result import Result
from fpdist.jobs.run import Parts, Run
from fpdist.models.model import Model, bind
from fpdist.reading.formula import whole
from fpdist.states.describe import tabulated
from fpdist.states.finding import TRIES, distinct_states
from fpdist.states.identity import Sample


def search(model: Model, *, tries: Any = None, **settings: Any) -> Result:
    """The distinct states that `tries` guesses lead to, by rising free energy."""
    tries = whole(TRIES[getattr(model, "dim", 1)] if tries is None else tries, "tries", 1)
    run = Run("search", bind(model), {"tries": tries}, settings)

    def work() -> Parts:
        samples: list[Sample] = []
        run.snapshot = lambda: {"extras": {"found": [sample.measures for sample in samples]}}
        refusal = distinct_states(run.context, run.problem, tries, "guesses", samples)
        if refusal and not samples:
            raise SingularError(refusal)
        if not samples:
            raise ConvergenceError(
                f"no convergence from any of the {tries} guesses. Try more -tries, a higher -tol, "
                "or solve without a guess."
            )
        return {"states": tabulated(run.context, run.problem, samples)[0]}

    return run.perform(work)
