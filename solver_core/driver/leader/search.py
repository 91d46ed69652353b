"""The search for a leader's best point. Relaxations suggest branches, and only a branch's solution is an answer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, cycle, islice
from math import inf

import numpy as np

from solver_core.arrays import Array, all_finite, clip, largest
from solver_core.diagnosis import crossed_bounds, prove_infeasible
from solver_core.diagnosis.failure import OPENINGS
from solver_core.driver.auto import auto
from solver_core.driver.leader.branches import Pairs, Sides, Smooth
from solver_core.driver.leader.corners import Corners
from solver_core.driver.leader.followers import Followers
from solver_core.driver.leader.outcomes import best_of, infeasible, result_at, unsolved
from solver_core.driver.leader.stationarity import unknowns_of
from solver_core.driver.leader.tree import Tree
from solver_core.driver.run import Run
from solver_core.driver.series import Series
from solver_core.driver.units import Units, natural_units
from solver_core.driver.verdict import Finding, is_beaten, judge
from solver_core.kkt import join
from solver_core.linalg.symmetric import is_semidefinite
from solver_core.meter import Interrupted
from solver_core.methods.interior import barrier
from solver_core.problem import Problem
from solver_core.result import Result, Status
from solver_core.start import guess_at, initial_w, random_x
from solver_core.steps import Guess

_ROOMS = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8)  # For each product in a relaxation, in the model's own units.
_TELLING = 1e-2  # With more room than this, a relaxed point says little about the branch.
_RELAXED_TOLERANCE, _RELAXED_STEPS, _RELAXED_PATIENCE = 1e-5, 150, 25
_BRANCH_STEPS, _SPARE_STEPS = 250, 80  # Before there is an answer, and after. More means most likely infeasible.
_SAME = 1e-9  # Of the objective. A smaller fall is no progress.
_TIGHT = 1e-3  # Of the objective. With a relaxation this near to an answer, less room would lead to the same one.
_FEW_BRANCHES = 32  # Up to this many are all tried.
_DESCENT_WORK = 1500  # Turns times unknowns. A relaxation passes the many corners of a large problem quicker.
_RESCUE_PROGRAMS = 200
_REACHES = (1.0, 10.0, 0.3, 3.0, 100.0)
_RESTART_WORK, _MOST_RESTARTS = 1500, 15  # Restarts times unknowns, and outright.
_KEPT_WARNINGS = ("not_unique", "not_a_minimum", "rounding")


@dataclass(slots=True)
class _Visit:
    """A branch with its solution, as unknowns of the program."""

    sides: Sides
    u: Array
    value: Array
    """That of the program's rows, corrected for rounding and with the slopes that fit at kinks."""
    cost: float
    run: Run
    finding: Finding
    is_followed: bool = False


class LeaderSearch:
    def __init__(self, problem: Problem, guess: Guess, series: Series) -> None:
        assert problem.leader is not None
        self._problem, self._leader, self._guess, self._series = problem, problem.leader, guess, series
        self._program = program = problem.leader.program()
        self._pairs = Pairs(program, self._leader.places[self._leader.followed])
        self._answers: list[Result] = []
        """Each is stationary for the leader."""
        self._visits: dict[bytes, _Visit | None] = {}
        self._latest: Array | None = None
        self._ending: Result | None = None
        self._tree = Tree(self._pairs)
        self.why_no_more: str | None = None

    @cached_property
    def _units(self) -> Units:
        return natural_units(self._program, Guess(self._given))

    @cached_property
    def _scaled(self) -> Pairs:
        return Pairs(self._units.applied_to(self._program), self._pairs.entries)

    @cached_property
    def _given(self) -> Array:
        """The program's variables, NaN where they have no start."""
        problem, guess = self._problem, self._guess
        y = np.full(problem.h.size, np.nan) if guess.y is None else guess.y
        z = np.full(problem.g.size, np.nan) if guess.z is None else guess.z
        return unknowns_of(self._leader, np.concatenate([guess.x, y, z]), None)[: self._program.n]

    def run(self) -> Status:
        """Until there is an answer, or nothing left to try. The status is for the case that there is none."""
        try:
            self._search()
        except Interrupted as interruption:
            return interruption.status
        return "stalled"

    def _search(self) -> None:
        if proof := crossed_bounds(self._problem):
            self._ending = infeasible([proof])
            return
        for _ in self._openings():
            if self._ending:
                return
        for _ in () if self._has_answer else self._further():
            if self._has_answer or self._ending:
                return

    def others(self, first: Result) -> Iterator[Result | None]:
        """Other points that are stationary for the leader."""
        shown = 0
        for _ in chain([None], self._further()):
            yield from (answer for answer in self._answers[shown:] if answer.status == "solved")
            shown = len(self._answers)
            yield None

    def _further(self) -> Iterator[None]:
        """More places to look in, with a pause after each."""
        yield from self._through_tree(_RESCUE_PROGRAMS)
        if self._ending:
            return
        program, rng = self._scaled.program, np.random.default_rng(0)
        for reach in islice(cycle(_REACHES), int(np.clip(_RESTART_WORK / program.kkt.size, 2, _MOST_RESTARTS))):
            x = random_x(program, centre := self._start[: program.n], reach * (1 + np.abs(centre)), rng)
            yield from self._relax(initial_w(program, Guess(x)), _ROOMS[2:])
            self._descend_from_reply(initial_w(program, Guess(x)))
            self._finish()
            yield

    @property
    def _has_answer(self) -> bool:
        return not all(map(is_beaten, self._answers))

    @cached_property
    def _start(self) -> Array:
        return initial_w(self._scaled.program, Guess(self._given / self._units.columns[: self._program.n]))

    def _openings(self) -> Iterator[None]:
        guess, pairs = self._guess, self._pairs
        if guess.adjoint is not None and all_finite(guess.x):  # An earlier answer, to be followed rather than bettered.
            u = unknowns_of(self._leader, initial_w(self._problem, guess), guess.adjoint)
            self._descend(self._scaled.likeliest(u / self._units.columns), u)
            self._finish()
            if self._has_answer:
                return
        yield from self._through_tree(1)
        yield from self._relax(self._start, _ROOMS)
        self._finish()
        self._descend_from_reply(self._start)
        yield
        if np.log2(1.0 + pairs.has_lower + pairs.has_upper).sum() <= np.log2(_FEW_BRANCHES):
            yield from self._through_tree(2 * _FEW_BRANCHES)
        self._finish()

    def _relax(self, u: Array, rooms: tuple[float, ...]) -> Iterator[None]:
        """From a point in the model's own units, with ever less room."""
        scaled, columns, variables = self._scaled, self._units.columns, self._scaled.with_slacks(u)
        for room in rooms if scaled.is_bounded.any() else ():
            smooth, guess, role = scaled.relaxed(room), Guess(variables), f"relaxed to {room:g}"
            shown = self._shown(smooth, columns)
            with self._series.part(smooth.problem, guess, role, shown, tolerance=_RELAXED_TOLERANCE) as run:
                steps = barrier.iterate(run.problem, guess, mu=max(room, _RELAXED_TOLERANCE) / 10)
                run.attempt("interior_point", steps, _RELAXED_STEPS, _RELAXED_PATIENCE, "barrier")
            if not run.history or not all_finite(w := run.history[-1]):
                return
            variables, u = w[: smooth.problem.n], smooth.outward(w)[: columns.size]
            self._latest = latest = u * columns
            if room <= _TELLING:
                visit = self._descend(scaled.likeliest(u), latest) or self._descend_from_reply(u)
                yield
                if visit and visit.cost - self._cost(latest) <= _TIGHT * max(abs(visit.cost), self._money):
                    return

    def _descend_from_reply(self, u: Array) -> _Visit | None:
        """From the followers' response to the leader's part of a point in the model's own units."""
        u = u * self._units.columns
        followers = Followers(self._problem, u[self._leader.places], self._leader.followed)
        game, guess = followers.problem, guess_at(followers.problem, followers.start)
        with self._series.part(game, guess, "followers alone", followers.whole, most_steps=_BRANCH_STEPS) as run:
            if (found := auto(run, guess, briefly=True).solution) is not None:
                u = unknowns_of(self._leader, followers.whole(join(found.point)), None)
        self._latest = u if self._latest is None else self._latest
        return self._descend(self._scaled.likeliest(u / self._units.columns), u)

    def _through_tree(self, most_programs: int) -> Iterator[None]:
        """The pairs that the latest point leaves most in doubt are decided first."""
        scaled, columns = self._scaled, self._units.columns
        u = self._start if self._latest is None else self._latest / columns
        doubt = np.minimum(scaled.nearer_bound(u)[1], np.abs(scaled.program.kkt.value(u)[scaled.rows]))
        order = np.argsort(-doubt, kind="stable")
        for sides in self._tree.branches(order[scaled.is_bounded[order]], scaled.likeliest(u), most_programs):
            self._descend(sides, u * columns)
            yield
        if self._tree.is_empty and not any(self._visits.values()):
            self._ending = infeasible(self._tree.proofs)
        yield

    def _descend(self, sides: Sides, u: Array) -> _Visit | None:
        """Solves a branch, and follows it a little way. Only the best point of all is followed to its end."""
        return self._follow(self._visit(sides, u), int(_DESCENT_WORK / self._program.kkt.size))

    def _finish(self) -> None:
        for visit in sorted(filter(None, self._visits.values()), key=lambda visit: visit.cost):
            self._follow(visit, inf)
            if self._has_answer:
                return

    def _follow(self, visit: _Visit | None, turns: float) -> _Visit | None:
        """Through corners, for as long as the objective falls."""
        while visit is not None and not visit.is_followed and turns > 0:
            visit.is_followed, turns = True, turns - 1
            corners, bar = self._corners(visit), visit.cost - _SAME * max(abs(visit.cost), self._money)
            others = (self._visit(turn, visit.u) for turn in corners.turns())
            if better := next((other for other in others if other and other.cost < bar), None):
                visit = better
            elif not self._accept(visit) and (found := corners.stationary()):
                sides, u = found
                if again := self._solve(sides, u * self._units.columns):
                    self._accept(again)
        return visit

    def _corners(self, visit: _Visit) -> Corners:
        u, value = visit.u / self._units.columns, visit.value * self._units.rows
        return Corners(self._scaled, visit.sides, u, value, self._series.tolerance)

    def _visit(self, sides: Sides, u: Array) -> _Visit | None:
        """A branch that is not convex may have another solution near another point."""
        key = sides.astype(np.int8).tobytes()
        known = self._visits.get(key)
        if key in self._visits and (known is None or self._is_convex or self._is_near(known.u, u)):
            return known
        visit = self._solve(sides, u)
        if known is None or (visit is not None and not self._is_near(known.u, visit.u)):
            known = self._visits[key] = visit
        return known

    @cached_property
    def _is_convex(self) -> bool:
        return self._program.affine and is_semidefinite(self._program.F.jacobian(np.zeros(self._program.n)))

    def _is_near(self, first: Array, second: Array) -> bool:
        n = self._problem.n
        return largest((first - second)[:n] / (np.abs(first) + self._units.columns)[:n]) <= _TIGHT

    def _solve(self, sides: Sides, u: Array) -> _Visit | None:
        smooth, finding = self._pairs.branch(sides), Finding("stalled")
        guess = guess_at(smooth.problem, w := clip(smooth.inward(u), *smooth.problem.box))
        if prove_infeasible(smooth.problem, w):
            return None
        if jump := self._leader.jump_beside:
            smooth = replace(smooth, problem=replace(smooth.problem, jump_beside=partial(jump, smooth.problem)))
        steps = _SPARE_STEPS if self._has_answer else _BRANCH_STEPS
        with self._series.part(smooth.problem, guess, "on a branch", self._shown(smooth), most_steps=steps) as run:
            is_there = run.examiner.solution_near(w, "auto", polish=False)
            finding = Finding("solved", is_there) if is_there and self._is_convex else auto(run, guess, briefly=True)
        if finding.status == "unbounded":
            self._latest = smooth.outward(run.history[-1])
            self._ending = result_at(self._problem, self._latest, "unbounded", finding.message or "")
        if (found := finding.solution or run.examiner.rounded) is None:
            return None
        u = smooth.outward(join(found.point))
        assert found.examination is not None
        value = np.nan_to_num(self._program.kkt.value(u))
        value[smooth.order] = smooth.signs * found.examination.value[: smooth.order.size]
        return _Visit(sides, u, value, self._cost(u), run, finding)

    def _accept(self, visit: _Visit) -> bool:
        """Keeps a branch's solution as an answer, if it is stationary at the corners too."""
        if self._corners(visit).misfits.any():
            return False
        judged = judge(visit.run, visit.finding, "auto")
        answer = result_at(self._problem, visit.u, judged.status, judged.message, visit.value)
        assert answer.residuals is not None
        if answer.status == "solved" and answer.residuals.worst > self._series.tolerance:
            answer.status = "almost_solved"
            answer.message = f"{OPENINGS['almost_solved']}, at a residual of {answer.residuals.worst:.1e}."
        answer.algorithm = judged.algorithm
        answer.warnings = [notice for notice in judged.warnings if notice.code in _KEPT_WARNINGS]
        answer.warnings += Followers(self._problem, visit.u[self._leader.places], self._leader.followed).notices()
        self._answers.append(answer)
        return True

    def _cost(self, variables: Array) -> float:
        assert self._problem.objective is not None
        return self._problem.objective(variables[: self._problem.n])

    @cached_property
    def _money(self) -> float:
        """The objective's own unit."""
        return float(self._units.columns[0] / self._units.rows[0])

    def _shown(self, smooth: Smooth, columns: Array | float = 1.0) -> Callable[[Array], Array]:
        size, places = self._program.kkt.size, self._leader.places
        return lambda w: (smooth.outward(w)[:size] * columns)[places]

    def conclusion(self, status: Status) -> Result:
        series = self._series
        return replace(self._best(status), iterations=series.iterations, attempts=series.attempts, trace=series.trace)

    def _best(self, status: Status) -> Result:
        if self._ending:
            return self._ending
        if self._answers:
            return best_of(self._problem, self._answers, self._money, self._series.iterations)
        if feasible := [visit for visit in list(self._visits.values()) if visit]:
            return unsolved(self._problem, min(feasible, key=lambda visit: visit.cost).u, status, is_feasible=True)
        if (u := self._latest) is None:
            u = unknowns_of(self._leader, initial_w(self._problem, self._guess), None)
        return unsolved(self._problem, u, status, is_feasible=False)
