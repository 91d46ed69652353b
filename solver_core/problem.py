"""The problem as algorithms see it: functions of a flat x, and bounds.

No function raises or warns where it is undefined: it returns NaN or an infinity there. A caller may keep what a
function returns, but must not change it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Array, Indices, Mask
from solver_core.labels import Labels
from solver_core.linalg.matrix import Matrix
from solver_core.result import Notice

ON_KINK = 1e-6
"""A point that is this near a kink, relatively, is taken to be on it."""
UNDERFLOW = 1e-290
"""The doubt in a number that may have underflowed."""
VANISHED = 1e-200
"""What that doubt stays below, whatever factors it then meets."""


@dataclass(frozen=True, slots=True)
class Function:
    """A vector function with its Jacobian. `affine` marks the rows known to be affine."""

    value: Callable[[Array], Array]
    jacobian: Callable[[Array], Matrix]
    affine: Mask

    @property
    def size(self) -> int:
        return self.affine.size


@dataclass(frozen=True, slots=True)
class Players:
    """`owner[i]` is the place in `names` of the player who chooses x[i]."""

    names: tuple[str, ...]
    owner: Indices
    costs: Callable[[Array], Array] | None = None
    """x → what each player minimises; NaN for one that optimises nothing."""
    row_owner: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    """The player whom each row of h, and then of g, binds alone; −1 for a row that all share. Empty if all do."""
    is_coupled: bool = False
    """Whether a player's own row uses a rival's variable. Such a row pushes on its owner's variables alone."""


@dataclass(frozen=True, slots=True)
class Leader:
    """The last of the players moves first, and the others' rows of `kkt` are its constraints."""

    program: Callable[[], "Problem"]
    """The leader's, as if each of those rows E had to be 0. Its variables are x and the followers' multipliers, and
    its h is the leader's own followed by −E, so that its y ends with the adjoint."""
    places: Indices
    """Where each entry of w lies among the program's unknowns."""
    followed: Indices
    """The entries of w that are the followers', in the order of E."""
    jump_beside: Callable[["Problem", Array, float], Notice | None] | None = None
    """`Problem.jump_beside`, for any problem made of the program's rows whose unknowns begin with x."""


class Rounding(NamedTuple):
    """What floating point did to each row of `kkt` at one point."""

    correction: Array
    """To be added to the row's value, for the errors that can be computed: those of sums and products."""
    doubt: Array
    """A bound on the errors that cannot."""


@dataclass(frozen=True, slots=True)
class Lifting:
    """A problem whose slopes jump, restated without jumps: the slope at each kink is an unknown, appended to w."""

    problem: "Problem"
    extend: Callable[[Array, float], Array]
    """(w, reach) → w with the slopes that hold there. Within `reach` of a kink, relatively, the slope is the mean."""
    is_faithful: Callable[[Array], bool] | None = None
    """Where some of the kinks may be jumps: whether a lifted solution stands for one of the problem as posted."""

    def is_on_kink(self, w: Array) -> bool:
        """Of a lifted point."""
        assert self.problem.appended is not None
        posted = w[: -self.problem.appended[0].size]
        if self.problem.explain_kink(w[: self.problem.n]) is not None:
            return True
        here = self.extend(posted, 0.0)
        return not all(np.allclose(other, here, 1e-3, 1e-3) for other in (w, self.extend(posted, ON_KINK)))


def _nothing_to_say(_: Array) -> str | None:
    return None


@dataclass(frozen=True)
class Problem:
    """Find x with g(x) ≥ 0, h(x) = 0, lower ≤ x ≤ upper and F(x)ᵀ(v − x) ≥ 0 for every such v.

    `kkt` restates that as a complementarity problem over a box, in w = (x, y, z): its value is
    (F + ∇h y − ∇g z, −h, g), which is monotone when F is monotone, h affine and g concave.
    """

    F: Function
    g: Function
    h: Function
    kkt: Function
    curvature: Callable[[Array, Array, Array], Matrix]
    """(x, y, z) → Σ yᵢ∇²hᵢ − Σ zⱼ∇²gⱼ."""
    lower: Array
    upper: Array
    labels: Labels
    objective: Callable[[Array], float] | None = None
    """What is minimised, so that F is its gradient: the negated objective when `maximize` is set."""
    maximize: bool = False
    players: Players | None = None
    leader: Leader | None = None
    start: Array | None = None
    """The variables' own starts, NaN where one has none."""
    explain_undefined: Callable[[Array], str | None] = field(default=_nothing_to_say, repr=False)
    """x → a clause naming the sub-expression whose value or slope is not finite there, and its argument."""
    explain_kink: Callable[[Array], str | None] = field(default=_nothing_to_say, repr=False)
    """x → a clause naming an abs, min, max, sign or norm whose kink lies at or very near x."""

    rounding: Callable[[Array, Array], Rounding] | None = field(default=None, repr=False)
    """(w, the value of `kkt` there) → its errors. Without it they are estimated from outside."""
    largest_constant: float = 1.0
    """Among the data and the literals. It says when `rounding` is worth its cost."""
    lifting: Callable[[], Lifting] | None = field(default=None, repr=False)
    """Given where an objective or a constraint has a kink."""
    jump_beside: Callable[[Array, float], Notice | None] | None = field(default=None, repr=False)
    """(w, tolerance) → a warning, if the root that w is near lies beyond a jump, and so does not exist."""
    appended: tuple[Array, Array] | None = field(default=None, repr=False)
    """The bounds on unknowns that follow z in w. Only `kkt` knows of them."""

    n: int = field(init=False)
    affine: bool = field(init=False)
    box: tuple[Array, Array] = field(init=False, repr=False)
    """The bounds on w: those of x, none on y, and z ≥ 0."""

    def __post_init__(self) -> None:
        n, lower, upper = self.lower.size, self.lower, self.upper
        if self.kkt.size > n:
            lower, upper = np.zeros(self.kkt.size), np.full(self.kkt.size, np.inf)
            lower[:n], lower[n : n + self.h.size], upper[:n] = self.lower, -np.inf, self.upper
            if self.appended:
                lower[-self.appended[0].size :], upper[-self.appended[0].size :] = self.appended
        vars(self).update(n=n, affine=bool(self.kkt.affine.all()), box=(lower, upper))

    def evaluated_by(self, F: Function, kkt: Function) -> "Problem":
        """The same problem behind wrappers of its functions. It is `dataclasses.replace`, at a tenth of the cost."""
        twin = object.__new__(Problem)
        vars(twin).update(vars(self), F=F, kkt=kkt)
        return twin

    def lifted(self) -> Lifting | None:
        """`lifting`, within this problem's bounds, which may have been replaced since."""
        if self.lifting is None:
            return None
        found = self.lifting()
        return replace(found, problem=replace(found.problem, lower=self.lower, upper=self.upper))

    def split(self, w: Array) -> tuple[Array, Array, Array]:
        """w as (x, y, z); or the value of `kkt` as (L without the bounds' multipliers, −h, g)."""
        end = self.n + self.h.affine.size
        return w[: self.n], w[self.n : end], w[end:]
