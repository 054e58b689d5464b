"""Clocks, memory gauges, and the row that each comparison ends in."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median


@dataclass
class Row:
    """`ours` and `theirs` are in `unit`; `met` is None where there is no target."""

    work: str
    ours: float
    beside: str = ""
    theirs: float | None = None
    result: str = ""
    target: str = ""
    met: bool | None = None
    note: str = ""
    unit: str = "s"

    def cells(self):
        theirs = "" if self.theirs is None else f"{self.beside}: {self._amount(self.theirs)}"
        target = self.target + {None: "", True: ": met", False: ": **missed**"}[self.met]
        return [self.work, self._amount(self.ours), theirs, self.result, target, self.note]

    def _amount(self, value):
        if self.unit == "B":
            return f"{value / 1e9:.2f} GB" if value >= 1e9 else f"{value / 1e6:.0f} MB"
        if self.unit == "s":
            return f"{value:.3g} s" if value >= 1 else f"{value * 1e3:.3g} ms"
        return f"{value:,.0f}{self.unit}"


def lead(work, ours, beside, theirs, times=None, word="faster", **rest):
    """A row in which we should need `times` less than the rival."""
    ratio = theirs / ours
    goal = {} if times is None else {"target": f"{times}×", "met": bool(ratio >= times)}
    opposite = {"faster": "slower", "less": "more"}[word]
    result = f"{ratio:.3g}× {word}" if ratio >= 1 else f"{1 / ratio:.3g}× {opposite}"
    return Row(work, ours, beside, theirs, result, **goal, **rest)


def within(work, ours, beside, theirs, times=None, **rest):
    """A row in which we may need `times` as much as the floor."""
    ratio = ours / theirs
    goal = {} if times is None else {"target": f"≤ {times:.3g}×", "met": bool(ratio <= times)}
    return Row(work, ours, beside, theirs, f"{ratio:.3g}×", **goal, **rest)


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - start, result


def side_by_side(rounds, *functions):
    """Return each function's median time. They take turns, so drift hits all alike."""
    samples = [[timed(function)[0] for function in functions] for _ in range(rounds)]
    return [median(column) for column in zip(*samples, strict=True)]


def memory(name, pid="self"):
    """Return a figure of Linux's process status, such as VmHWM, in bytes."""
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(found[1]) if (found := re.search(rf"{name}:\s+(\d+)", status)) else 0


@dataclass
class Run:
    seconds: float
    peak: int  # The whole process's resident memory, with its libraries and inputs.
    growth: int  # The same, less what it held before the work began.
    result: object


def isolated(function, *args, patience=3.0):
    """Run in a fresh process: once for the memory, and for `patience` seconds for the median."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, function, args, patience).result()


def _measure(function, args, patience):
    Path("/proc/self/clear_refs").write_text("5")  # Resets this process's peak.
    before = memory("VmRSS")
    seconds, result = timed(function, *args)
    peak, samples = memory("VmHWM"), [seconds]
    while sum(samples) < patience:
        samples.append(timed(function, *args)[0])
    return Run(median(samples), peak, peak - before, result)
