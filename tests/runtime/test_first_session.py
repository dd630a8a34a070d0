import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_a_first_session_needs_few_programs_and_another_size_of_sample_needs_none():
    code = """
from bench.first_session import STEPS
from bbsjax.runtime import cache

compiled = cache.compiled  # two threads may print on one line, so each name ends with a space
cache.compiled = lambda identity, *more: print(identity[0] + " ") or compiled(identity, *more)
for step in STEPS.values():
    print("step")
    exec(step)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    steps = [step.split() for step in printed.split("step\n")[1:]]
    assert steps[-1] == []
    assert sum(map(len, steps)) == 15, Counter(printed.split())
