"""Time every case in this checkout and in another, in turns, and print the ratios."""

import argparse
import re
import tempfile
import time
from pathlib import Path

from cases import CASES
from measure import INPUTS, in_fresh_process
from targets import OURS, TIMES, duration

HERE = Path(__file__).resolve().parents[1]
# The two take turns up to so many times, while a case has had under so many seconds.
ROUNDS, SECONDS = 5, 15.0


def compare(name, other):
    """Return the best result of each checkout: the other's, then this one's."""
    runs, start = {other: [], HERE: []}, time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        in_fresh_process(INPUTS, name, folder, "full", HERE)
        while not runs[HERE] or (len(runs[HERE]) < ROUNDS and time.monotonic() - start < SECONDS):
            for checkout, results in runs.items():
                results.append(in_fresh_process(OURS, name, folder, "full", checkout))
    return [
        {key: min(x[key] for x in own) for key in own[0].keys() & TIMES} for own in runs.values()
    ]


def main():
    """Compare the cases."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of another checkout")
    parser.add_argument("patterns", nargs="*", metavar="PATTERN", help="only the cases that match")
    options = parser.parse_args()
    for name in (x for x in CASES if re.search("|".join(options.patterns), x)):
        before, after = compare(name, options.other.resolve())
        cells = [
            f"{TIMES[key]} {duration(before[key])} to {duration(after[key])}, "
            f"{after[key] / before[key]:.2f}×"
            for key in TIMES
            if key in before and key in after
        ]
        print(f"{name}: {'; '.join(cells) or 'one of them failed'}", flush=True)


if __name__ == "__main__":
    main()
