"""The benchmark's peers are independent fits, so it doubles as a test against lsqfit and scipy."""

import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parent.parent / "scripts/benchmark.py"


def test_the_peers_agree_on_every_shipped_model():
    done = subprocess.run(
        [sys.executable, SCRIPT, "--samples", "100", "--seconds", "0"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" yes") == 4
