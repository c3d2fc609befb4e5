"""How far long work has come: one line on standard error, and only on a terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

# Quick work shows nothing, and slow work is not slowed by drawing.
DELAY, INTERVAL = 0.5, 0.1

_drawn_width = 0


def _draw(line: str) -> None:
    global _drawn_width
    # Blanks and a carriage return work on every terminal, which escape codes do not.
    sys.stderr.write(f"\r{line.ljust(_drawn_width)}" + ("" if line else "\r"))
    sys.stderr.flush()
    _drawn_width = len(line)


def clear() -> None:
    """Erase the line. Call it before printing anything else; the next report draws it again."""
    if _drawn_width:
        _draw("")


def _amount(count: int, unit: str) -> str:
    return f"{count / 2**20:,.0f} MiB" if unit == "bytes" else f"{count:,} {unit}"


@contextlib.contextmanager
def shown(action: str, unit: str = "bytes") -> Iterator[Callable[..., None]]:
    """Gives `report(done, total=None)`, which is cheap to call often. The line goes at the end."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    due = time.monotonic() + DELAY

    def report(done: int, total: int | None = None) -> None:
        nonlocal due
        if on_terminal and (now := time.monotonic()) >= due:
            due = now + INTERVAL
            share = f" ({min(100 * done // total, 100)}%)" if total else ""
            _draw(f"{action}: {_amount(done, unit)}{share}")

    try:
        yield report
    finally:
        clear()
