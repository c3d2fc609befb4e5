"""Copy a run's figures into the tables of docs/performance.md, as ranges."""

import re
from collections.abc import Sequence

from interop.bench.timing import Result, described, shown, span
from interop.peer import HERE

PAGE = HERE.parent / "docs/performance.md"
# Each row of the page, and the titles of the benchmark's rows that it covers.
ROWS = {}


def summary(results: Sequence[Result]) -> dict[str, list[str]]:
    """The cells of each row of the page that this run has measured."""
    cells = {}
    for label, pattern in ROWS.items():
        if not (covered := [result for result in results if re.match(pattern, result.title)]):
            continue
        _, figures, outcomes = zip(*covered, strict=True)
        if isinstance(figures[0], str):
            cells[label] = [", ".join(figures), "; ".join(dict.fromkeys(outcomes))]
        else:
            cells[label] = [span(figures, shown), described(r for rs in outcomes for r in rs)]
    return cells


def update(cells: dict[str, list[str]]) -> None:
    """Rewrite the rows with these labels, and nothing else."""
    lines = PAGE.read_text(encoding="utf-8").split("\n")
    for label, texts in cells.items():
        (at,) = (at for at, line in enumerate(lines) if line.startswith(f"| {label} |"))
        lines[at] = f"| {' | '.join([label, *texts])} |"
    PAGE.write_text("\n".join(lines), encoding="utf-8")
