"""The vector filter, compiled for other processors than this machine's."""

import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import llvmlite.binding as llvm
import pytest

ROOT = Path(__file__).parents[2]
VECTOR_TESTS = ["tests/fast_paths/test_lanes.py", "tests/fast_paths/test_posterior_paths.py"]
PRINT_CODE = """
import json
from bayes_ss.kalman.batch import FILTER_BATCH
from bayes_ss.kalman.lane_filter import run_lanes
from bayes_ss.kalman.lane_gradient import LANE_GRADIENT
FILTER_BATCH.link()
LANE_GRADIENT.link()
print(json.dumps(list(run_lanes.inspect_llvm().values())))
"""


def run_python(arguments, processor, cache):
    settings = {
        "NUMBA_CPU_NAME": processor,
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(cache),
    }
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=ROOT,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("processor", ["haswell", "generic"])
def test_it_matches_the_general_filter(processor, tmp_path):
    """Haswell has AVX2. A generic x86 has two lanes, as ARM does, and no fused multiply-add."""
    if processor == "haswell" and platform.machine() not in ("x86_64", "AMD64"):
        pytest.skip("This machine cannot run AVX2.")
    printed = run_python(
        ["-m", "pytest", "-q", "-m", "not pymc", *VECTOR_TESTS], processor, tmp_path
    )
    print(f"\n{processor}: {printed.splitlines()[-1]}")


def test_it_compiles_to_vector_instructions_for_arm(tmp_path):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine()
    on_batches, on_duals = json.loads(run_python(["-c", PRINT_CODE], "generic", tmp_path))
    for code in (on_batches, on_duals):
        assert "llvm.x86" not in code
        module = llvm.parse_assembly(code)
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        assert re.search(r"fmla\s+v\d+\.2d", machine.emit_assembly(module))
