"""One bar for us and one for the rival, for every comparison in which we should lead."""

from matplotlib.figure import Figure


def draw(rows, path):
    rows = [row for row in rows if row.result.endswith(("faster", "slower")) and row.target][::-1]
    if not rows:
        return
    figure = Figure(figsize=(8, 1 + 0.62 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for place, row in enumerate(rows):
        for seconds, shift, colour, label in (
            (row.ours, 0.19, "#1f6fb4", f"postred, {row.result}"),
            (row.theirs, -0.19, "#a9adb3", row.beside),
        ):
            bar = axes.barh(place + shift, seconds, 0.36, color=colour)
            axes.bar_label(bar, [label], padding=4, fontsize=9)
    axes.set_yticks(range(len(rows)), [row.work.replace("`", "") for row in rows])
    limits = min(row.ours for row in rows) / 3, max(row.theirs for row in rows) * 8
    axes.set(xscale="log", xlim=limits, xlabel="seconds (logarithmic)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
