"""The model's own words: its sets and their labels, and a name for each entry of x and each row of g and h."""

from solver_core.labels.names import Group, Labels, Names, picked_names
from solver_core.labels.sets import Axes, Axis, Label, Link, Set, axes_in_words, label_text

__all__ = [
    "Axes",
    "Axis",
    "Group",
    "Label",
    "Labels",
    "Link",
    "Names",
    "Set",
    "axes_in_words",
    "label_text",
    "picked_names",
]
