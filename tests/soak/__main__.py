import argparse
import tempfile
from pathlib import Path

from tests.soak.run import soak

parser = argparse.ArgumentParser("soak")
parser.add_argument("--count", type=int, default=100_000, help="of requests")
with tempfile.TemporaryDirectory() as folder:
    tally, levels = soak(Path(folder), parser.parse_args().count)
for what, count in sorted(tally.items()):
    print(f"{what}: {count:,}")
for what, (early, late) in levels.items():
    print(f"{what}: {early:.1f} before halfway, {late:.1f} at the end")
