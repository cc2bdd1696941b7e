"""Runs the benchmarks: `python benchmarks/run.py [WORD ...]`, where the words pick cases by name.

Each timing runs in a fresh process, after the imports, so that no cache helps it and its peak memory is its own.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

from cases import CASES, JOBS

PATIENCE = 120  # seconds


def measure(job):
    """Seconds and megabytes; None for a job that cannot run here, and a lower bound for one that takes too long."""
    command = [sys.executable, __file__, "--job", json.dumps(job)]
    try:
        run = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=False)
    except subprocess.TimeoutExpired:
        return PATIENCE, None
    if run.returncode:
        print(f"  {job[0]} did not run: {run.stderr.strip().splitlines()[-1]}")
        return None
    return json.loads(run.stdout.splitlines()[-1])


def run_job(name, *arguments):
    work = JOBS[name](*arguments)
    started = time.perf_counter()
    work()
    seconds = time.perf_counter() - started
    print(
        json.dumps(
            [
                seconds,
                resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 1024),
            ]
        )
    )


def report(case):
    ours = measure(case.job)
    if ours is None:
        return
    seconds, memory = ours
    parts, met = (
        [f"{seconds:.3f} s", f"{memory or 0:.0f} MB"],
        seconds <= case.seconds and (memory or 0) <= case.megabytes,
    )
    if case.seconds < PATIENCE:
        parts.append(f"budget {case.seconds:g} s")
    if case.baseline and (theirs := measure(case.baseline)):
        more = "over " * (theirs[1] is None)
        parts.append(
            f"{case.baseline[0]} {more}{theirs[0]:.2f} s, ratio {more}{theirs[0] / seconds:.0f} (target {case.ratio})"
        )
        met &= theirs[0] / seconds >= case.ratio
    if case.larger and (larger := measure(case.larger)):
        parts.append(f"at ten times the size {larger[0] / seconds:.1f} times as long and {larger[1] or 0:.0f} MB")
        met &= larger[0] / seconds <= case.growth
    print(f"{'met   ' if met else 'MISSED'} {case.name}: {'; '.join(parts)}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        run_job(*json.loads(sys.argv[2]))
    else:
        for case in CASES:
            if not sys.argv[1:] or any(word in case.name for word in sys.argv[1:]):
                report(case)
