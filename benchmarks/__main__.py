"""Run the benchmarks, and print their table in Markdown. A wrong answer stops the run."""

import argparse
import os
import re
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks import builds, driven, figure, latency, queries, scaling, submissions
from benchmarks.field import rows as field
from benchmarks.problems import Absent

BENCHMARKS = {
    function.__name__: function
    for function in (
        *(field.fields, field.other_fields, field.placement),
        *(builds.heat_builds, builds.rail_build, builds.iss_build),
        *(builds.large_rail, builds.many_sensors, builds.four_million),
        *(submissions.million, submissions.new_ensemble, submissions.overhead),
        *(driven.soil, driven.driven_plate, driven.one_more_reading),
        *(driven.large_driven_plate, driven.driven_times),
        *(queries.floor, queries.new_times),
        *(latency.round_trip, latency.under_load, latency.throughput),
        *(scaling.states, scaling.members, scaling.observation_times),
    )
}
COLUMNS = ("Work", "postred", "Beside", "Result", "Target", "Note")


def machine():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    hardware = f"{processor[1] if processor else 'unknown processor'}, {os.cpu_count()} cores"
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy"))
    return f"{hardware}, {psutil.virtual_memory().total / 1e9:.0f} GB; {libraries}"


def print_row(cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser("benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of {', '.join(BENCHMARKS)}")
    parser.add_argument("--figure", type=Path, help="where to save the plot")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)}")
    print(f"{machine()}\n")
    print_row(COLUMNS)
    print_row(["---"] * len(COLUMNS))
    rows = []
    for name in options.names or BENCHMARKS:
        try:
            for row in BENCHMARKS[name]():
                print_row(row.cells())
                rows.append(row)
        except Absent as reason:
            print_row([name, "skipped", "", "", "", str(reason)])
    if options.figure:
        figure.draw(rows, options.figure)


if __name__ == "__main__":
    main()
