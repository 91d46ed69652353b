"""Every branch that the affine rows allow, by deciding one pair at a time. If there is none, nothing is feasible."""

from collections.abc import Iterator

import numpy as np

from solver_core.arrays import Indices
from solver_core.diagnosis import Proof, prove_infeasible
from solver_core.driver.leader.branches import AT_LOWER, AT_UPPER, ROW_ZERO, UNDECIDED, Pairs, Sides


class Tree:
    def __init__(self, pairs: Pairs) -> None:
        self._pairs, self._root = pairs, (UNDECIDED * pairs.is_bounded).astype(np.int8)
        self.proofs: list[Proof] = []
        """One for each part of the tree that was ruled out."""
        self.is_empty = False

    def branches(self, order: Indices, preferred: Sides, most_programs: int) -> Iterator[Sides]:
        """`order` lists the pairs that have a bound. Each one's preferred side comes first."""
        pairs, waiting, has_leaves = self._pairs, [(self._root, 0)], False
        self.proofs = []
        for _ in range(most_programs):
            sides, depth = waiting.pop()
            if proof := prove_infeasible(pairs.branch(sides).problem):
                self.proofs.append(proof)
            elif depth == order.size:
                has_leaves = True
                yield sides
            else:
                pair = order[depth]
                choices = [ROW_ZERO, *[AT_LOWER] * int(pairs.has_lower[pair]), *[AT_UPPER] * int(pairs.has_upper[pair])]
                for side in sorted(choices, key=preferred[pair].__eq__):
                    waiting.append((child := sides.copy(), depth + 1))
                    child[pair] = side
            if not waiting:
                self.is_empty = not has_leaves
                return
