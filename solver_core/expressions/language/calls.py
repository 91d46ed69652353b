"""The functions of the language: the arguments that each takes, and what it makes of them."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from solver_core.expressions import array_functions as arrays
from solver_core.expressions import hints
from solver_core.expressions import operations as op
from solver_core.expressions.language import conditions, sequences
from solver_core.expressions.language.axes import Members, all_axes, axes_of, labelled, place_of, sum_by
from solver_core.expressions.language.operands import Operands
from solver_core.expressions.sparse import Sparse
from solver_core.expressions.syntax import CHOICES, Node
from solver_core.expressions.tokens import Mistake
from solver_core.expressions.values import Value, apply, common_shape, literal
from solver_core.labels import axes_in_words
from solver_core.quoting import listed, quoted


class _Signature(NamedTuple):
    """The first `required` of the `positional` arguments must be given. `keywords` may be given by name."""

    positional: tuple[str, ...]
    required: int
    keywords: tuple[str, ...] = ()


_ONE, _TWO = _Signature(("v",), 1), _Signature(("a", "b"), 2)
_ENTRYWISE: dict[str, Callable[..., Value]] = {
    **{name: partial(apply, operation) for name, operation in op.UNARY.items()},
    **dict.fromkeys(("atan2", "arctan2"), partial(apply, op.ATAN2)),
    "xlogy": partial(apply, op.XLOGY),
    "hypot": lambda a, b: apply(op.ROOT, a**2.0 + b**2.0),
    **dict.fromkeys(CHOICES, conditions.where),
}
_SIGNATURES = {
    **{name: _ONE if name in op.UNARY else _TWO for name in _ENTRYWISE},
    **dict.fromkeys(CHOICES, _Signature(("condition", "a", "b"), 3)),
    **dict.fromkeys((*arrays.REDUCTIONS, "cumsum"), _Signature(("v",), 1, ("axis",))),
    "sum": _Signature(("v",), 1, ("axis", "by")),
    "diff": _Signature(("v", "n"), 1, ("n", "axis")),
    "roll": _Signature(("v", "shift"), 2, ("shift", "axis")),
    "shift": _Signature(("v", "k"), 2, ("k", "axis", "fill")),
    "reshape": _Signature(("v", "shape"), 2, ("shape",)),
    "transpose": _Signature(("v", "axes"), 1, ("axes",)),
    "arange": _Signature(("start", "stop", "step"), 1),
    "diag": _Signature(("v", "k"), 1, ("k",)),
    "dot": _TWO,
    "outer": _TWO,
}
FUNCTIONS = frozenset({*_SIGNATURES, *op.EXTREMES, "concatenate"})
KEYWORDS = frozenset(keyword for signature in _SIGNATURES.values() for keyword in signature.keywords)


def is_entrywise(call: Node) -> bool:
    name, keywords = call.detail
    return not keywords and (name in _ENTRYWISE or (name in op.EXTREMES and len(call.operands) > 1))


class Calls(Operands):
    """A function's method takes the places of its arguments' nodes."""

    def call(self, node: Node) -> Value | Sparse:
        name = node.detail[0]
        if name not in FUNCTIONS:
            raise Mistake(hints.unknown_function(name, self.scope.declared, FUNCTIONS), node.first)
        if name in op.EXTREMES and is_entrywise(node):
            return self.broadcast(node.operands, partial(_extreme, op.EXTREMES[name]))
        given = self.arguments(node)
        if name in _ENTRYWISE:
            return self.broadcast(node.operands, _ENTRYWISE[name])
        return self.reduction(name, **given) if name in arrays.REDUCTIONS else getattr(self, name)(**given)

    def arguments(self, node: Node) -> dict[str, int]:
        name, keywords = node.detail
        if name == "concatenate":
            raise Mistake("`concatenate` takes one list: write `concatenate([u, v])`", node.first)
        if name not in _SIGNATURES:
            cure = f"write `{name}(a, b)`, or `{name[:3]}(v)` for one array's {name}"
            raise Mistake(f"`{name}` compares two or more arguments entry by entry: {cure}", node.first)
        positional, required, allowed = _SIGNATURES[name]
        places = node.operands[: len(node.operands) - len(keywords)]
        given = dict(zip(positional, places, strict=False))
        for keyword, place in zip(keywords, node.operands[len(places) :], strict=True):
            at = self.keyword_token(keyword, place)
            if keyword not in allowed:
                known = f"only {listed([each + '=' for each in allowed])}" if allowed else "none"
                raise Mistake(f"`{name}` has no keyword {quoted(keyword)}: it takes {known}", at)
            if keyword in given:
                raise Mistake(f"`{keyword}` is given twice", at)
            given[keyword] = place
        if len(places) > len(positional) or not given.keys() >= set(positional[:required]):
            raise self.miscounted(node, places)
        return given

    def keyword_token(self, keyword: str, place: int) -> int:
        return next(at for at in range(self.syntax.nodes[place].first - 2, 0, -1) if self.columns[at][0] == keyword)

    def miscounted(self, node: Node, places: tuple[int, ...]) -> Mistake:
        name = node.detail[0]
        positional, required, allowed = _SIGNATURES[name]
        too_many = len(places) > len(positional)
        message = f"`{name}` takes {hints.count(len(positional) if too_many else required, 'argument')}"
        message += f", not {len(places)}"
        if too_many:
            comma = self.syntax.nodes[places[len(positional) - 1]].last + 1
            if name != "reshape" and (cure := hints.decimal_comma(self.sources[0].text, comma)):
                return Mistake(cure, comma)
        if too_many and name in arrays.REDUCTIONS:
            message += f": name an axis as `{name}(v, axis=0)`, and list numbers as `{name}([a, b])`"
        elif len(positional) > 1:
            message += (
                f": write `{name}({', '.join([*positional, *(k + '=…' for k in allowed if k not in positional)])})`"
            )
        return Mistake(message, node.first)

    def axis_numbers(self, value: Value, place: int | None) -> list[int] | None:
        """The axes that `axis=` names, each counted from 0; None without it."""
        if place is None or self.values[place] is None:
            return None
        numbers = []
        for item in self.syntax.nodes[place].operands if isinstance(self.values[place], list) else [place]:
            if not isinstance(members := self.values[item], Members):
                numbers += [arrays.axis_number(number, value.shape) for number in self.whole_numbers(item)]
            elif self.syntax.nodes[item].kind == "name":
                numbers.append(place_of(members.axis.name, axes_of(value)))
            else:
                raise self.about(item, "is a link, not an axis: add up by it with `sum(v, by=…)`")
        if len(set(numbers)) < len(numbers):
            raise self.about(place, "names one axis twice")
        return numbers

    def reduction(self, name: str, v: int, axis: int | None = None, by: int | None = None) -> Value:
        value = self.dense(v)
        if by is not None:
            links = self.values[by] if isinstance(self.values[by], list) else [self.values[by]]
            if not all(isinstance(link, Members) and link.target is not link.axis.set for link in links):
                raise self.about(by, "is not a link: write `by=table.link`, or `axis=` to add up along a set")
            value = sum_by(value, links)
        numbers = self.axis_numbers(value, axis)
        if numbers is None:
            return arrays.reduce(name, value, range(len(value.shape))) if by is None else value
        left = [own for number, own in enumerate(axes_of(value)) if number not in numbers]
        return labelled(arrays.reduce(name, value, numbers), left)

    def ordered_axes(self, value: Value, axis: int | None) -> list[int] | None:
        """For a function that runs along an axis, which cannot be left to chance among several sets."""
        numbers, axes = self.axis_numbers(value, axis), axes_of(value)
        if numbers is None and len(axes) > 1:
            raise Mistake(f"the argument is over {axes_in_words(axes)}: say which, as in `axis={axes[-1].name}`")
        return numbers

    def cumsum(self, v: int, axis: int | None = None) -> Value:
        value = self.dense(v)
        numbers = self.ordered_axes(value, axis)
        return labelled(reduce(sequences.cumsum, numbers or [0], value if numbers else value.ravel()), axes_of(value))

    def diff(self, v: int, n: int | None = None, axis: int | None = None) -> Value:
        value, times = self.dense(v), 1 if n is None else self.whole_number(n)
        axes = list(axes_of(value))
        for number in self.ordered_axes(value, axis) or [arrays.axis_number(-1, value.shape)]:
            if not 0 <= times <= value.shape[number]:
                raise Mistake(
                    f"an axis of {hints.count(value.shape[number], 'entry', 'entries')} has no such difference"
                )
            value = reduce(sequences.diff, [number] * times, value)
            if axes:
                axes[number] = axes[number].cut(slice(times, None))
        return labelled(value, axes)

    def moves(self, value: Value, steps: int, axis: int | None) -> list[tuple[int, int]] | None:
        """How far along each axis; None for a move along the flattened array."""
        numbers, counts = self.ordered_axes(value, axis), self.whole_numbers(steps)
        if len(counts) not in (1, len(numbers or [0])):
            raise self.about(steps, "must be one whole number, or one for each axis")
        return None if numbers is None else list(zip(counts * len(numbers), numbers, strict=False))

    def roll(self, v: int, shift: int, axis: int | None = None) -> Value:
        value = result = self.dense(v)
        if (moves := self.moves(value, shift, axis)) is None:
            result = sequences.roll(value.ravel(), self.whole_numbers(shift)[0], 0).reshape(value.shape)
        for steps, number in moves or ():
            result = sequences.roll(result, steps, number)
        return labelled(result, axes_of(value))

    def shift(self, v: int, k: int, axis: int | None = None, fill: int | None = None) -> Value:
        moves = self.moves(self.dense(v), k, axis)
        if moves is None and axes_of(self.dense(v)):
            moves = [(self.whole_numbers(k)[0], 0)]

        def shifted(value: Value, filler: Value | None = None) -> Value:
            if axes_of(self.dense(v)) and filler:  # Its axes come after those of the value, and may be new.
                value = value.broadcast(common_shape((value, filler)))
            try:
                filler = (filler or literal(self.graph, 0.0)).broadcast(value.shape)
            except ValueError:
                raise Mistake("`fill` must broadcast to the array that is shifted") from None
            if moves is None:
                return sequences.shift(value.ravel(), self.whole_numbers(k)[0], 0, filler.ravel()).reshape(value.shape)
            for steps, number in moves:
                value = sequences.shift(value, steps, number, filler)
            return value

        return self.broadcast([v] if fill is None else [v, fill], shifted)

    def reshape(self, v: int, shape: int) -> Value:
        value, sides = self.dense(v), self.whole_numbers(shape)
        arrays.allow_axes(len(sides))
        try:
            return value.reshape(tuple(sides))
        except ValueError:
            raise Mistake(f"{hints.count(value.size, 'entry', 'entries')} cannot have the shape {sides}") from None

    def transpose(self, v: int, axes: int | None = None) -> Value | Sparse:
        if axes is None and isinstance(matrix := self.array(v), Sparse):
            return Sparse(matrix.entries.T, matrix.shape[::-1])
        value = self.dense(v)
        order = self.axis_numbers(value, axes) or list(reversed(range(len(value.shape))))
        if len(order) != len(value.shape):
            raise Mistake(f"the order must name each of the {len(value.shape)} axes")
        own = axes_of(value)
        return labelled(value.rearranged(lambda array: array.transpose(order)), own and [own[at] for at in order])

    def arange(self, start: int, stop: int | None = None, step: int | None = None) -> Value:
        numbers = []
        for place in (place for place in (start, stop, step) if place is not None):
            if (number := self.known(place)).ndim or not np.isfinite(number):
                raise self.about(place, "must be a single number")
            numbers.append(float(number))
        first, end, stride = (*numbers, 1.0)[:3] if stop is not None else (0.0, numbers[0], 1.0)
        if not stride:
            raise Mistake("the step cannot be 0")
        length = min(max((end - first) / stride, 0.0), 1e18)
        self.graph.allow(math.ceil(length))
        return literal(self.graph, np.arange(first, end, stride) if length else [])

    def diag(self, v: int, k: int | None = None) -> Value:
        value, offset = self.dense(v), 0 if k is None else self.whole_number(k)
        if axes := axes_of(value):
            first = axes[0].name
            cure = f"`A[{first}, {first}]` is a diagonal, and `where({first} == alias, v, 0)` makes one"
            raise Mistake(f"`diag` goes by position; with named axes, {cure}")
        if len(value.shape) not in (1, 2):
            raise self.about(v, f"is {hints.shape_in_words(value.shape)}, but `diag` takes a vector or a matrix")
        if len(value.shape) == 1:
            self.graph.allow((value.size + abs(offset)) ** 2)
        offset = offset if len(value.shape) == 1 else max(min(offset, value.size), -value.size)
        return Value(self.graph, np.diag(value.at, offset), np.diag(value.scales, offset))

    def outer(self, a: int, b: int) -> Value:
        left, right = self.dense(a), self.dense(b)
        if not self.are_named((a, b), (left, right)):
            return left.ravel()[:, None] * right.ravel()
        if shared := _shared_axes(left, right):
            raise Mistake(f"the result would have the axis `{shared[0]}` twice: index one side by an alias of it")
        return self.broadcast((a, b), operator.mul)

    def dot(self, a: int, b: int) -> Value | Sparse:
        axes = [len(self.array(place).shape) for place in (a, b)]
        if max(axes) > 2:
            raise Mistake("`dot` takes vectors and matrices; use `@` for stacks of them")
        return self.matmul(a, b) if min(axes) else self.product("*", a, b)

    def matmul(self, a: int, b: int) -> Value | Sparse:
        """With named axes, it adds up along the one that both sides have."""
        sides = self.array(a), self.array(b)
        if not (sides[0].shape and sides[1].shape and self.are_named((a, b), sides)):
            return arrays.matmul(*sides)
        left, right = self.dense(a), self.dense(b)
        if len(shared := _shared_axes(left, right)) != 1:
            over = f"the sides are over {axes_in_words(axes_of(left))} and {axes_in_words(axes_of(right))}"
            raise Mistake(f"`@` needs exactly one axis in common, but {over}: write `sum(a * b, axis=…)`")
        both = (*axes_of(left), *axes_of(right))
        all_axes(self.graph, [(axis,) for axis in both if axis.name == shared[0]])  # Refuses different labels.
        axes = all_axes(self.graph, [(axis,) for axis in both if axis.name != shared[0]])
        product = arrays.dense_product(
            _ending_in(left, shared[0]), _ending_in(right, shared[0]).rearranged(np.transpose)
        )
        return labelled(product.reshape(tuple(axis.size for axis in axes)), axes)

    def product(self, sign: str, first: int, second: int) -> Value | Sparse:
        if sign == "*" and isinstance(self.values[second], Sparse):
            first, second = second, first
        combine = operator.mul if sign == "*" else operator.truediv
        if isinstance(matrix := self.values[first], Sparse) and not (factor := self.dense(second)).shape:
            return matrix.with_values(combine(matrix.entries.values, factor))
        return self.broadcast((first, second), combine)


def _extreme(operation: op.Operation, *values: Value) -> Value:
    common_shape(values)
    return reduce(partial(apply, operation), values)


def _shared_axes(left: Value, right: Value) -> list[str]:
    return [axis.name for axis in axes_of(left) if any(axis.name == other.name for other in axes_of(right))]


def _ending_in(value: Value, name: str) -> Value:
    """As a matrix whose columns lie along this axis."""
    place = place_of(name, axes_of(value))
    shape = math.prod(value.shape[:place] + value.shape[place + 1 :]), value.shape[place]
    return value.rearranged(lambda array: np.moveaxis(array, place, -1).reshape(shape))
