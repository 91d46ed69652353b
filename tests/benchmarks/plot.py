"""Draws the plot in docs/performance.md from that page's first table."""

import re
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[2] / "docs"

if __name__ == "__main__":
    table = re.search(r"^\| Family .*?\n\n", (DOCS / "performance.md").read_text(), re.DOTALL | re.MULTILINE)
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in table[0].strip().splitlines()[2:]]
    figure = Figure(figsize=(7, 4.6), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh([row[0] for row in rows], [float(row[-1]) for row in rows], color="#2f6fde")
    axes.bar_label(bars, fmt="%.2f", padding=3)
    axes.axvline(1, color="#555555", linestyle="--")
    axes.set(xlim=(0, 1.1 * max(1, *bars.datavalues)), xlabel="Our solve time ÷ the fastest peer's (less is better)")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "visolve"}):
        figure.savefig(DOCS / "images" / "speed.svg", metadata={"Date": None, "Creator": None})
