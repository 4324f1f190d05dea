"""Running code as on other CPUs. The width of the lanes is fixed when the package is imported."""

import os
import pickle
import platform
import subprocess
import sys
from pathlib import Path

import llvmlite.binding

TARGETS = {"4 lanes": {"BETHEPERM_LANES": "4"}, "8 lanes": {"BETHEPERM_LANES": "8"}}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma", "BETHEPERM_LANES": ""}
if platform.machine() == "x86_64" and llvmlite.binding.get_host_cpu_features().get("avx2"):
    TARGETS["4 lanes"] = AVX2


def result_of(program, environment):
    """The variable `result` that `program` leaves, in a fresh process that can import the tests' modules."""
    start = f"import pickle, sys; sys.path.insert(0, {str(Path(__file__).parent)!r})"
    end = "sys.stdout.buffer.write(pickle.dumps(result))"
    command = [sys.executable, "-c", f"{start}\n{program}\n{end}"]
    return pickle.loads(subprocess.check_output(command, env=os.environ | environment))


def results_at_both_widths(program):
    """`result` with four lanes, compiled for AVX2 where this CPU can run that, and with eight."""
    return [result_of(program, environment) for environment in TARGETS.values()]
