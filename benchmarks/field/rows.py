"""Cold builds with default options, beside the scripts at the least size that is accurate."""

from functools import cache, partial
from statistics import median

from benchmarks.builds import build
from benchmarks.field import floors, problems, scripts
from benchmarks.harness import isolated, lead, timed, within
from benchmarks.truth import TOLERANCE, Truth

# The script, a size near the least for the problem's defaults, and the target.
KINDS = {
    "camera": ("diffusion", 29, 5),
    "block": ("diffusion", 44, 3),
    "eddy": ("transport", 43, 2),
    "sound": ("waves", 18, 1.5),
    "beam": ("modes", 56, 1.5),
}
VARIANTS = {
    "camera": [(60, 2000, 30, 0.1), (150, 3, 400, 0.002), (30, 20, 50, 0.3)],
    "block": [(16, 200, 40, 0.15), (24, 1, 200, 0.01)],
    "eddy": [(60, 2, 100, 0.002), (80, 1000, 12, 0.1)],
    "sound": [(50, 300, 30, 0.2), (140, 2, 100, 0.005)],
    "beam": [(4, 6, 60, 0.05), (6, 100, 10, 0.3)],
}


def run_script(script, fields, size):
    truth = Truth(fields, script(fields, size))
    truth.posterior(truth.white[None, :, -1])


def least_size(script, fields, guess):
    """Return the size, and the truth from one at which more terms change nothing to speak of."""
    outputs, large = cache(partial(script, fields)), (5 if script is scripts.modes else 2) * guess
    truth = Truth(fields, outputs(large))

    def meets(size):
        return truth.error_of_outputs(outputs(size)) <= TOLERANCE

    step, size = max(1, guess // 25), guess
    while not meets(size):
        size += step
    while meets(size - step):
        size -= step
    return (size, truth) if size <= 0.7 * large else least_size(script, fields, size)


def compare(name, target, *options):
    kind, guess, _ = KINDS[name]
    fields, script = getattr(problems, name)(*options), getattr(scripts, kind)
    size, truth = least_size(script, fields, guess)
    theirs, ours = isolated(run_script, script, fields, size), isolated(build, fields)
    floor = isolated(getattr(floors, kind), fields, size, patience=1).seconds
    note = f"{ours.seconds / floor:.1f} floors; {truth.verify(ours.result)}; script's size {size}"
    (sensors, states), members = fields["C"].shape, fields["prior_ensemble"].shape[1]
    work = f"`{name}` {states:,}, {sensors:,} sensors" + (f", {members} members" if options else "")
    return lead(work, ours.seconds, "SciPy script", theirs.seconds, target, note=note)


def fields():
    for name, (_, _, target) in KINDS.items():
        yield compare(name, target)


def placement():
    building, choosing = zip(*(_placed() for _ in range(3)), strict=True)
    yield within(
        "`camera`, choosing 20 of its 400 sensors",
        median(choosing),
        "the build",
        median(building),
        1,
    )


def _placed():
    fields = problems.camera()
    building, model = timed(build, fields)
    choosing, choice = timed(model.placement, 20)
    assert len(set(choice.sensors)) == 20
    assert choice.variance[-1] < choice.variance[0] < choice.prior_variance
    return building, choosing


def other_fields():
    for name, variants in VARIANTS.items():
        for options in variants:
            yield compare(name, 1, *options)
