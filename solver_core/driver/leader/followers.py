"""The followers on their own, with the leader's choice held."""

from dataclasses import replace

import numpy as np

from solver_core.arrays import Array, Indices
from solver_core.diagnosis.players import better_reply
from solver_core.driver.units import scales_at
from solver_core.kkt import problem_of_kkt
from solver_core.labels import Labels, Names, picked_names
from solver_core.linalg.matrix import take
from solver_core.problem import Function, Problem
from solver_core.result import Notice
from solver_core.steps import Guess


class Followers:
    """`problem` is their game, whose unknowns are the `followed` entries of w."""

    def __init__(self, posted: Problem, w: Array, followed: Indices) -> None:
        self._w, self._followed, kkt, players, labels = w, followed, posted.kkt, posted.players, posted.labels
        assert players is not None and players.costs is not None
        x, h, g = (np.flatnonzero(part) for part in posted.split(np.bincount(followed, minlength=w.size).astype(float)))
        costs, rest = players.costs, w[followed[x.size :]]
        self.start = w[followed]
        self.problem = problem_of_kkt(
            Function(
                lambda part: kkt.value(self.whole(part))[followed],
                lambda part: take(kkt.jacobian(self.whole(part)), followed, followed),
                kkt.affine[followed],
            ),
            Labels(*(Names([picked_names(*pick)]) for pick in ((labels.x, x), (labels.g, g), (labels.h, h)))),
            lower=posted.lower[x],
            upper=posted.upper[x],
            players=replace(
                players,
                names=players.names[:-1],
                owner=players.owner[x],
                costs=lambda own: costs(self.whole(np.append(own, rest))[: posted.n])[:-1],
                row_owner=players.row_owner[followed[x.size :] - posted.n],
            ),
        )

    def whole(self, part: Array) -> Array:
        w = self._w.copy()
        w[self._followed] = part
        return w

    def notices(self) -> list[Notice]:
        """The warning that a follower's KKT point is not its optimum."""
        game, w = self.problem, self.start
        if units := scales_at(game, w, Guess(w[: game.n])).units:
            game, w = units.applied_to(game), w / units.columns
        assert game.players is not None
        if (reply := better_reply(game, game.players, w, game.kkt.value(w))) is None:
            return []
        message = (
            f"A follower would not respond like this: {reply.finding}. Only its KKT conditions are imposed, and they "
            "are not enough where its problem is not convex."
        )
        return [Notice("not_a_minimum", message)]
