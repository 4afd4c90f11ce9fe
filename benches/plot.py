"""Draws the plots of docs/performance.md from its tables. Needs matplotlib."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parent.parent / "docs"

# The heading of a table's first column, and the name of its plot.
PLOTS = {
    "Fan-out": "fan-out",
    "Shape of the tree": "shape",
    "Memory, MiB": "memory",
    "Collapse, KiB": "collapse",
    "Size": "size",
}


def table(page: str, first_heading: str) -> list[list[str]]:
    """The first table that starts with this heading: its headings, then its rows."""
    block = next(block for block in page.split("\n\n") if block.startswith(f"| {first_heading} |"))
    headings, _, *rows = block.splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in (headings, *rows)]


def draw(headings: list[str], rows: list[list[str]], destination: Path) -> None:
    figure = Figure(figsize=(6.4, 2.8), layout="constrained")
    axes = figure.subplots()
    labels = [row[0] for row in rows]
    for column, heading in enumerate(headings):
        if heading == "s" or heading.endswith(", s"):
            name = "Default" if heading == "s" else heading.removesuffix(", s").strip("`")
            axes.plot(labels, [float(row[column]) for row in rows], marker="o", label=name)
    axes.set(xlabel=headings[0], ylabel="seconds", ylim=(0, None))
    axes.tick_params(labelsize=8)
    axes.legend(frameon=False)
    figure.savefig(destination, metadata={"Date": None, "Creator": None})


def main() -> None:
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "slicesort"})
    page = (DOCS / "performance.md").read_text(encoding="utf-8")
    (DOCS / "plots").mkdir(exist_ok=True)
    for first_heading, name in PLOTS.items():
        headings, *rows = table(page, first_heading)
        draw(headings, rows, DOCS / "plots" / f"{name}.svg")


if __name__ == "__main__":
    main()
