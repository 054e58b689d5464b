"""Run the campaign. It fails on a false claim, and counts the needless refusals to make one."""

import argparse
import multiprocessing
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits

from tests.campaign import claims, driven


def one(seed):
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "For this query|The accuracy is unknown")
        try:
            return claims.claims(seed) + (driven.claims(seed) if seed % 5 == 0 else [])
        except Exception as error:
            error.add_note(f"in problem {seed}")
            raise


def main():
    parser = argparse.ArgumentParser("campaign", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=600, help="of problems")
    options = parser.parse_args()
    totals, kinds = Counter(), {}
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for found in pool.map(one, range(options.first, options.first + options.count)):
            for claim in found:
                kind = "true" if claim.met else "rightly withheld"
                kind = "FALSE" if claim.false else "needlessly withheld" if claim.needless else kind
                totals[claim.about, kind] += 1
                kinds[claim.about] = None
                if claim.false or claim.needless:
                    print(f"{kind}: {claim.problem}; {claim.about}; {claim.excess:.2g}", flush=True)
    columns = "true", "FALSE", "rightly withheld", "needlessly withheld"
    print(f"\n| Claim | {' | '.join(columns)} |\n|{' --- |' * 5}")
    for about in kinds:
        print(f"| {about} | {' | '.join(str(totals[about, kind]) for kind in columns)} |")
    sys.exit(any(kind == "FALSE" for _, kind in totals))
