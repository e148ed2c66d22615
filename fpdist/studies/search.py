"""Every state that can be found at one set of parameters, from many guesses."""

from typing import Any

from fpdist.errors import ConvergenceError, SingularError
from fpdist.jobs.result import Result
from fpdist.jobs.run import Parts, Run
from fpdist.models.model import Model, bind
from fpdist.reading.formula import whole
from fpdist.states.audit import NO_STABILITY, Verdict, as_listed, audit
from fpdist.states.describe import tabulated
from fpdist.states.finding import ROUNDS, TRIES, Search
from fpdist.states.identity import Sample


def search(model: Model, *, tries: Any = None, **settings: Any) -> Result:
    """The distinct states that `tries` guesses lead to, by rising free energy."""
    tries = whole(TRIES[getattr(model, "dim", 1)] if tries is None else tries, "tries", 1)
    run = Run("search", bind(model), {"tries": tries}, settings)

    def work() -> Parts:
        samples: list[Sample] = []
        run.snapshot = lambda: {"extras": {"found": [sample.measures for sample in samples]}}
        guesses = Search(run.context, run.problem, tries)

        def audited(found: list[Sample]) -> Verdict:
            if not run.context.stability:
                return NO_STABILITY
            return audit(run.problem, found, bool(guesses.refusal))

        guesses.first("guesses", samples)
        verdict = audited(samples)
        for round in range(1, ROUNDS + 1):
            if not verdict.lacking:
                break
            count = len(samples)
            guesses.further(f"further {round}", round, verdict.lacking, samples)
            if len(samples) > count:
                verdict = audited(samples)
            elif not verdict.unbalanced:
                break
        if guesses.refusal and not samples:
            raise SingularError(guesses.refusal)
        if not samples:
            raise ConvergenceError(
                f"no convergence from any of the {tries} guesses. Try more -tries, a higher -tol, "
                "or solve without a guess."
            )
        states, numbers = tabulated(run.context, run.problem, samples)
        listed = [samples[place] for place in numbers]
        verdict = as_listed(
            verdict if len(listed) == len(samples) else audited(listed), listed, states
        )
        if verdict.unbalanced:
            run.warn(
                f"a state is missing, or an index is wrong: {verdict.reason}. Try more -tries."
            )
        return {"states": states, "extras": {"audit": [verdict.entry(None)]}}

    return run.perform(work)
