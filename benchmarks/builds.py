"""Cold builds in process, beside pyMOR."""

import postred
from benchmarks import problems, release_one
from benchmarks.harness import Row, isolated, lead, memory, timed

LARGEST_BYTES = 16e9
EQUAL = 1.05  # Our true error may be this much above pyMOR's.


def build(fields):
    return postred.reduce(**fields)


def beside_pymor(case, rank, speed, less_memory=None):
    from benchmarks import pymor_rival  # Only here, so that our own processes do not load pyMOR.

    ours = isolated(build, case.fields | {"method": "pd-bt", "rank": rank})
    matrices = pymor_rival.system(case.fields)
    runs = [isolated(pymor_rival.reduce, matrices, rank, threads) for threads in (1, 2)]
    theirs = min(runs, key=lambda run: run.seconds)
    error = case.error(ours.result)
    rival = case.error_of_map(*pymor_rival.reduced_map(theirs.result, case.fields))
    assert error <= EQUAL * rival, (case.name, error, rival)
    work, note = f"{case.name}, rank {rank}", f"true error {error:.2e}, pyMOR's {rival:.2e}"
    yield lead(work, ours.seconds, "pyMOR", theirs.seconds, speed, note=note)
    if less_memory:
        peak, growth = (min(getattr(run, name) for run in runs) for name in ("peak", "growth"))
        note = f"peak of the process; the build adds {ours.growth / 1e6:.0f} MB, "
        note += f"pyMOR's {growth / 1e6:.0f} MB"
        yield lead(
            f"{work}, memory", ours.peak, "pyMOR", peak, less_memory, "less", note=note, unit="B"
        )


def heat_builds():
    yield from beside_pymor(problems.heat(50), 12, 100)
    yield from beside_pymor(problems.heat(100), 12, 60)


def rail_build():
    yield from beside_pymor(problems.rail(20209), 40, 12, less_memory=5)


def iss_build():
    yield from beside_pymor(problems.iss(), 46, 3)


def alone(case):
    run = isolated(build, case.fields)
    note = f"{case.verify(run.result)}, {run.peak / 1e6:.0f} MB"
    return Row(f"{case.name}, default tolerance", run.seconds, note=note)


def many_sensors():
    case = problems.heat(100, sensors=64)
    ours, theirs = isolated(build, case.fields), release_one.build_seconds(case.fields)
    note = f"{case.verify(ours.result)}, {ours.peak / 1e6:.0f} MB"
    yield lead(f"{case.name}, 64 sensors", ours.seconds, "release 1", theirs, 20, note=note)


def _largest():
    case = problems.heat(2000, members=100)
    seconds, model = timed(build, case.fields)
    return seconds, memory("VmHWM"), case.verify(model)


def four_million():
    seconds, peak, note = isolated(_largest, patience=0).result
    yield Row("heat 4,000,000, 100 members", seconds, note=note)
    goal = {"target": "< 16 GB", "met": peak < LARGEST_BYTES}
    yield Row("heat 4,000,000, process", peak, **goal, note="with its 3.2 GB of members", unit="B")


def large_rail():
    yield alone(problems.rail(79841))
