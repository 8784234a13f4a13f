"""Run the trial. Exit with 1 if an answer is wrong, or if too few close."""

import argparse
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import moments as mo

from . import FAMILIES, draw, judge, kind_of
from .verdicts import solve

#: The share of each group that must close. The manual does not promise that the last group closes.
REQUIRED = {"one variable": 0.99, "several variables": 0.95, "searched or relaxed": 0}


def group_of(kind):
    family = FAMILIES[kind]
    if not family.proved:
        return "searched or relaxed"
    return "several variables" if family.several else "one variable"


def timed(seed, kind, plain):
    start = time.perf_counter()
    try:
        return judge(seed, kind, plain), time.perf_counter() - start
    except Exception as error:
        error.add_note(f"This arose in drawing or checking seed {seed}, and not in solving it.")
        raise


def show(case):
    print(case.label)
    try:
        print(solve(case), end="\n\n")
    except mo.MomentError as error:
        print(repr(error), end="\n\n")


def print_table(heading, tallies):
    print(f"\n{heading:<28}{'count':>7}{'closed':>8}{'open':>7}{'wrong':>7}{'closed':>9}{'seconds':>9}")
    for name, tally in tallies.items():
        counts = f"{tally['count']:>7}{tally['closed']:>8}{tally['open']:>7}{tally['wrong']:>7}"
        print(f"{name:<28}{counts}{tally['closed'] / tally['count']:>9.1%}{tally['seconds']:>9.1f}")


def arguments():
    parser = argparse.ArgumentParser(prog="python -m trial", description=__doc__)
    parser.add_argument("count", type=int, help="how many problems to draw")
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help="the first seed (default: 0)")
    parser.add_argument("--kind", choices=FAMILIES, metavar="NAME", help="draw from this family only")
    parser.add_argument("--plain", action="store_true", help="state every problem in plain units")
    parser.add_argument("--show", action="store_true", help="print each problem and its solution")
    parser.add_argument("--workers", type=int, help="how many processes to use (default: one for each core)")
    return parser.parse_args()


def main():
    options = arguments()
    seeds = range(options.first, options.first + options.count)
    kinds, groups = defaultdict(Counter), defaultdict(Counter)
    with ProcessPoolExecutor(options.workers) as pool:
        results = pool.map(partial(timed, kind=options.kind, plain=options.plain), seeds, chunksize=5)
        for seed, ((outcome, reason), seconds) in zip(seeds, results, strict=True):
            kind = options.kind or kind_of(seed)
            if options.show:
                show(draw(seed, kind, options.plain))
            if outcome != "closed":
                print(f"seed {seed}, {kind}: {outcome}: {reason}", flush=True)
            for tally in (kinds[kind], groups[group_of(kind)]):
                tally.update({"count": 1, outcome: 1, "seconds": seconds})

    print_table("kind", {kind: kinds[kind] for kind in FAMILIES if kind in kinds})
    print_table("total", {group: groups[group] for group in REQUIRED if group in groups})
    return int(any(t["wrong"] or t["closed"] < REQUIRED[group] * t["count"] for group, t in groups.items()))


if __name__ == "__main__":
    sys.exit(main())
