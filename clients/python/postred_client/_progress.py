"""A progress bar on standard error that needs no other package."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, float], None]

REDRAW_SECONDS = 0.1
BAR_WIDTH = 24


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell, where a line can be redrawn."""
    stream = sys.stderr
    return stream is not None and (stream.isatty() or type(stream).__module__.startswith("ipyk"))


@contextmanager
def reporter(choice: bool | Progress | None) -> Iterator[Progress | None]:
    """Yield the function to tell of progress, if any: by default a bar, where someone watches."""
    if callable(choice):
        yield choice
    elif choice or (choice is None and _is_watched()):
        bar = _Bar(redraw=_is_watched())
        try:
            yield bar
        finally:
            bar.clear()
    else:
        yield None


class _Bar:
    """Redraws one line, or writes a line for each stage into a log."""

    def __init__(self, redraw: bool) -> None:
        self._redraw = redraw
        self._start = self._drawn = time.monotonic()
        self._stage = ""
        self._width = 0

    def __call__(self, stage: str, fraction: float) -> None:
        now = time.monotonic()
        if stage == self._stage and (not self._redraw or now - self._drawn < REDRAW_SECONDS):
            return
        self._stage, self._drawn = stage, now
        filled = "#" * round(BAR_WIDTH * fraction)
        line = f"[{filled:-<{BAR_WIDTH}}] {fraction:4.0%} {now - self._start:5.1f} s  {stage}"
        if self._redraw:
            self._width = max(self._width, len(line))
            print(f"\r{line:<{self._width}}", end="", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)
