"""The search for one solution of a problem that has no leader: by `auto`, or by the one method that was named."""

from collections.abc import Iterator
from math import inf

from solver_core.diagnosis import crossed_bounds
from solver_core.driver.auto import auto
from solver_core.driver.run import Run
from solver_core.driver.several.explorer import Explorer
from solver_core.driver.tactics import Tactic
from solver_core.driver.verdict import Finding, judge, look_for_proof
from solver_core.meter import Interrupted, Meter
from solver_core.methods.parts.settings import Settings
from solver_core.methods.registry import ALGORITHMS
from solver_core.result import Options, Result, Status
from solver_core.start import initial_w
from solver_core.steps import Guess


def named_tactic(algorithm: str, settings: Settings, options: Options) -> Tactic:
    method = ALGORITHMS[algorithm]
    limit = method.max_iterations if options.max_iterations is None else options.max_iterations
    return Tactic(
        algorithm, "", lambda problem, guess, within: method.iterate(problem, guess, settings, within), limit, inf
    )


class SingleSearch:
    def __init__(self, run: Run, meter: Meter, guess: Guess, named: Tactic | None) -> None:
        self._run, self._meter, self._guess, self._named = run, meter, guess, named
        self._algorithm = named.algorithm if named else "auto"
        self._finding: Finding | None = None
        self.why_no_more: str | None = None

    def run(self) -> Status:
        try:
            self._finding = self._search()
        except Interrupted as interruption:
            if self._run.first is None:
                self._meter.release()
                self._run.settle_for(initial_w(self._run.problem, self._guess), self._algorithm)
            return interruption.status
        return self._finding.status

    def _search(self) -> Finding:
        run, named = self._run, self._named
        if proof := crossed_bounds(run.problem):
            return Finding("infeasible", proof=proof)
        if named is None:
            return auto(run, self._guess)
        outcome = run.attempt(named.algorithm, named.steps(run.problem, self._guess, run.tolerance), named.limit)
        solution = outcome.solution or run.last_look(polish=outcome.status == "stalled" or bool(run.problem.lifting))
        if solution is not None:
            return Finding("solved", solution)
        return look_for_proof(run) or Finding(outcome.status, stop=outcome.stop)

    def conclusion(self, status: Status) -> Result:
        return judge(self._run, self._finding or Finding(status), self._algorithm)

    def others(self, first: Result) -> Iterator[Result | None]:
        assert first.solution is not None
        explorer = Explorer(self._run.examiner, self._meter, first.solution.x, self._named)
        yield from explorer.results()
        self.why_no_more = explorer.why_no_more
