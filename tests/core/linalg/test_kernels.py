"""The compiled kernels are ready at a start, and leave a process safe to fork."""

import subprocess
import sys

PROGRAM = """
import os, numpy as np
from numba.core import event
with event.install_recorder("numba:run_pass") as compiled:
    import postred
    from tests.core import large_systems
    from tests.core.engines.test_series import structure
    from tests.core.systems import reduce_by

    def builds():
        flow = large_systems.flow(60, np.random.default_rng(0))
        flow["C"] = np.eye(60, 3600, 1000)
        heat = flow | {"A": flow["A"] + flow["A"].T}
        models = [reduce_by("series", **flow), reduce_by("series", **heat)]
        return all(m.accuracy.tolerance_met for m in [*models, reduce_by("modal", **structure())])

    assert builds()
    if (child := os.fork()) == 0:
        os._exit(0 if builds() else 1)
    assert os.waitpid(child, 0)[1] == 0
print(len(compiled.buffer))
"""


def test_a_second_start_compiles_nothing_and_builds_go_on_after_a_fork():
    subprocess.run([sys.executable, "-c", "import postred"], check=True)
    assert subprocess.check_output([sys.executable, "-c", PROGRAM], timeout=100) == b"0\n"
