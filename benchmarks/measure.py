"""Measurements, each in a fresh process that runs this file."""

import importlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from cases import CASES
from targets import OURS

# A tool runs again, up to so many times, while its processes stay within so many seconds in all.
ROUNDS, ROUND_SECONDS = 3, 12.0
# One that has hung costs no more than this.
LIMIT_SECONDS = 480
# The step that makes a case's inputs, so that they count in no tool's time or memory.
INPUTS = "inputs"


def measure(name, tools, quick):
    """Return each tool's best result on a case, over rounds in which they take turns."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = name, folder, "quick" if quick else "full"
        if failure := in_fresh_process(INPUTS, *arguments).get("failure"):
            return {tool: {"failure": f"no inputs: {failure}"} for tool in tools}
        runs, spent = {tool: [] for tool in tools}, dict.fromkeys(tools, 0.0)
        for done in range(1 if quick else ROUNDS):
            for tool in tools:
                if len(runs[tool]) == done and spent[tool] * (done + 1) <= ROUND_SECONDS * done:
                    start = time.perf_counter()
                    runs[tool].append(in_fresh_process(tool, *arguments))
                    spent[tool] += time.perf_counter() - start
    return {tool: _best(results) for tool, results in runs.items()}


def _best(runs):
    for run in runs:
        if "failure" in run:
            return run
    keys = runs[0].keys() & {"seconds", "further", "product", "transforms"}
    times = {key: min(run[key] for run in runs) for key in keys}
    return runs[0] | times | {"bytes": max(run["bytes"] for run in runs), "runs": len(runs)}


def in_fresh_process(tool, name, folder, size, checkout=None):
    """Return what `measure_here` does, or the reason that there is no result.

    With a checkout, geofield is imported from there.
    """
    command = [sys.executable, __file__, tool, name, folder, size]
    output = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    env = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    with subprocess.Popen(command, start_new_session=True, env=env, **output) as process:
        try:
            complaints = process.communicate(timeout=LIMIT_SECONDS)[1]
        except subprocess.TimeoutExpired:
            return {"failure": f"stopped after {LIMIT_SECONDS} s"}
        finally:
            with suppress(ProcessLookupError):  # its own children go too
                os.killpg(process.pid, signal.SIGKILL)
    if not process.returncode:
        return json.loads(Path(folder, "result.json").read_text())
    print(complaints, file=sys.stderr)
    cause = (complaints.strip().splitlines() or [f"exit code {process.returncode}"])[-1]
    if "No module named" in cause or "directory: 'Rscript'" in cause or "no package" in complaints:
        return {"failure": "not installed"}
    return {"failure": f"failed: {cause.partition(':')[0]}"}


def measure_here(tool, name, folder, size):
    """Return one tool's result on one case."""
    case = CASES[name].shrunk() if size == "quick" else CASES[name]
    if tool == INPUTS:
        np.savez(Path(folder, INPUTS), **case.inputs())
        return {}
    inputs = dict(np.load(Path(folder, f"{INPUTS}.npz")))
    if tool == OURS:
        return importlib.import_module("ours").do(case, **inputs)
    return getattr(importlib.import_module("peers"), tool)(case, **inputs)


if __name__ == "__main__":
    Path(sys.argv[3], "result.json").write_text(json.dumps(measure_here(*sys.argv[1:])))
