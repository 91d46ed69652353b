"""Line charts as inline SVG, whose size does not grow with the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Array
from visolve._engine.report.markup import Html, join, tag
from visolve._text import clipped

COLOURS = 8
"""How many series style.css can tell apart."""

_MOST_MARKERS = 60
_HUGE = 1e300  # anything larger is drawn as this, so that no range overflows
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 26, 10, 40


@dataclass(frozen=True)
class Series:
    """Points in order of x. A y that is not finite breaks the line. Series with one label share a colour."""

    label: str
    x: Array
    y: Array


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    ticks: list[tuple[float, str]]

    def place(self, values: Array | float, start: float, end: float) -> Array:
        share = (np.clip(values, -_HUGE, _HUGE) - self.low) / (self.high - self.low)
        return start + share * (end - start)


def line_chart(
    series: Sequence[Series],
    x_label: str,
    title: str,
    *,
    size: tuple[int, int] = (960, 240),
    powers_of_ten: bool = False,
    level: tuple[float, str] | None = None,
    ticks: list[tuple[float, str]] | None = None,
) -> Html | None:
    """With `powers_of_ten`, every y is a logarithm. `level` is a labelled horizontal line, and `ticks` label x."""
    x, y = np.concatenate([[], *(line.x for line in series)]), np.concatenate([[], *(line.y for line in series)])
    y = y[np.isfinite(y)]
    if not y.size:
        return None
    if level:
        y = np.append(y, level[0])
    across = _linear_axis(x, whole=bool(np.all(x == np.round(x))), padded=False)
    if ticks:
        across = _Axis(across.low, across.high, ticks)
    up = _logarithmic_axis(y) if powers_of_ten else _linear_axis(y, whole=False, padded=True)
    frame = _Frame(across, up, *size)
    labels = list(dict.fromkeys(line.label for line in series))
    dotted = np.unique(x).size <= _MOST_MARKERS
    drawing = tag(
        "svg",
        frame.grid(x_label),
        frame.level(*level) if level else None,
        *(frame.line(line, labels.index(line.label) % COLOURS, dotted) for line in series),
        viewBox=f"0 0 {size[0]} {size[1]}",
        role="img",
        aria_label=f"{title} against {x_label}",
    )
    return tag("figure", tag("figcaption", clipped(title)), drawing, _legend(labels))


def _legend(labels: Sequence[str]) -> Html | None:
    keys = [
        tag("span", tag("i", class_=f"colour{colour % COLOURS}"), clipped(label, 80))
        for colour, label in enumerate(labels)
        if label
    ]
    return tag("div", *keys, class_="legend") if keys else None


@dataclass(frozen=True)
class _Frame:
    across: _Axis
    up: _Axis
    width: int
    height: int

    def x(self, values: Array | float) -> Array:
        return self.across.place(values, _LEFT, self.width - _RIGHT)

    def y(self, values: Array | float) -> Array:
        return self.up.place(values, self.height - _BOTTOM, _TOP)

    def grid(self, x_label: str) -> Html:
        parts = []
        for value, label in self.up.ticks:
            y = float(self.y(value))
            parts += [self._rule(y, "grid"), tag("text", label, x=_LEFT - 8, y=y + 4, text_anchor="end")]
        for value, label in self.across.ticks:
            parts.append(tag("text", label, x=float(self.x(value)), y=self.height - _BOTTOM + 18, text_anchor="middle"))
        middle = (_LEFT + self.width - _RIGHT) / 2
        return join([*parts, tag("text", clipped(x_label, 40), x=middle, y=self.height - 4, text_anchor="middle")])

    def level(self, value: float, label: str) -> Html:
        y = float(self.y(value))
        return join([self._rule(y, "level"), tag("text", label, x=_LEFT + 6, y=y + 14 if y < 2 * _TOP + 5 else y - 5)])

    def line(self, series: Series, colour: int, dotted: bool) -> Html:
        kept = _outline(series.y, self.width // 2)
        path, dots, pen = [], [], "M"
        for x, y in zip(self.x(series.x[kept]), self.y(series.y[kept]), strict=True):
            if not math.isfinite(y):
                pen = "M"
                continue
            path.append(f"{pen}{x:.1f} {y:.1f}" + ("h0" if pen == "M" else ""))  # h0 shows a lone point
            pen = "L"
            if dotted:
                dots.append(tag("circle", cx=float(x), cy=float(y), r=2.8))
        return tag("g", tag("path", d="".join(path)), *dots, class_=f"series colour{colour}")

    def _rule(self, y: float, kind: str) -> Html:
        return tag("line", x1=_LEFT, x2=self.width - _RIGHT, y1=y, y2=y, class_=kind)


def _outline(y: Array, buckets: int) -> np.ndarray:
    """The indices worth drawing: the ends, and the lowest and highest point of each bucket, so no spike is lost."""
    if y.size <= 2 * buckets:
        return np.arange(y.size)
    kept = [0, y.size - 1]
    for bucket in np.array_split(np.arange(y.size), buckets):
        finite = bucket[np.isfinite(y[bucket])]
        kept += [finite[y[finite].argmin()], finite[y[finite].argmax()]] if finite.size else [bucket[0]]
    return np.unique(kept)


def _linear_axis(values: Array, *, whole: bool, padded: bool) -> _Axis:
    low, high = np.clip([values.min(), values.max()], -_HUGE, _HUGE).tolist()
    size = max(abs(low), abs(high))
    # A range that is only the solver's rounding is drawn flat, not magnified.
    if high - low <= max(1e-7 * size, 1e-9 if padded else 1e-300):
        margin = 0.1 * size if size > 1e-9 and not whole else max(1.0, 1e-6 * size)
        low, high = low - margin, high + margin
    rough = (high - low) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * multiple for multiple in (1, 2, 5, 10) if power * multiple >= 0.999 * rough)
    step = max(step, 1.0) if whole else step
    if padded:
        low, high = math.floor(low / step + 1e-6) * step, math.ceil(high / step - 1e-6) * step
    digits = max(4, math.ceil(math.log10(max(size / step, 1))) + 1)
    ticks = (count * step for count in range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1))
    style = ",.0f" if step >= 1 and size < 1e6 else f".{digits}g"
    return _Axis(low, high, [(tick, format(tick, style)) for tick in ticks])


def _logarithmic_axis(exponents: Array) -> _Axis:
    low, high = math.floor(exponents.min()), math.floor(exponents.max()) + 1
    step = math.ceil((high - low) / 7)
    ticks = [exponent for exponent in range(low, high + 1) if exponent % step == 0]
    return _Axis(low, high, [(exponent, f"1e{exponent}" if exponent else "1") for exponent in ticks])
