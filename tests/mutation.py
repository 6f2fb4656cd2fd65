"""Do the tests bite? `python -m tests.mutation`, with the `mutation` extra. Exit status 1 if a mutant lives.

Cosmic Ray's operators make one small change at a time, in a copy of the checkout.
"""

import argparse
import ast
import os
import queue
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator

ROOT = Path(__file__).parents[1]
TIMEOUT_S = 400
OPERATORS = [
    *("AddNot", "ReplaceAndWithOr", "ReplaceOrWithAnd", "ReplaceTrueWithFalse", "ReplaceFalseWithTrue"),
    *("ReplaceContinueWithBreak", "ZeroIterationForLoop", "ExceptionReplacer", "NumberReplacer"),
    "ReplaceUnaryOperator_Delete_USub",
    *(f"ReplaceBinaryOperator_{swap}" for swap in ("Add_Sub", "Sub_Add", "Mul_Div", "Div_Mul")),
    *(f"ReplaceComparisonOperator_{swap}" for swap in ("Lt_Gt", "LtE_GtE", "Gt_Lt", "GtE_LtE", "Eq_NotEq")),
]


class Part(NamedTuple):
    files: str
    tests: str
    """The quickest first."""
    wording: str = ""
    """Functions that only put a result into words."""


PARTS = {
    "gate": Part("hilbench/runs/gate.py", "tests/safety/test_gate.py"),
    "shutdown": Part(
        "hilbench/rig/shutdown.py", "tests/safety/test_braking.py tests/safety/test_shutdown.py"
    ),
    "verdict": Part(
        "hilbench/judging/verdict.py",
        "tests/sessions/test_judge.py tests/verdicts/test_verdict_rules.py",
        "_listed",
    ),
    "trips": Part(
        "hilbench/control/trips.py",
        "tests/safety/test_trips.py tests/safety/test_defaults.py tests/verdicts/test_no_false_pass.py",
        "explain",
    ),
    "kernels": Part(
        "plant/friction.py plant/outside.py plant/machines/elevation_model.py "
        "plant/machines/drivetrain_model.py plant/machines/fourbar_model.py",
        "tests/plant tests/runs/test_drive_trains.py tests/own_model/test_physics.py",
    ),
}


class Mutant(NamedTuple):
    part: str
    file: str
    source: str
    label: str


def mutants_of(part):
    for file in PARTS[part].files.split():
        source = (ROOT / file).read_text()
        spared = {
            line
            for node in ast.walk(ast.parse(source))
            if getattr(node, "name", None) in PARTS[part].wording.split()
            or (isinstance(node, ast.ClassDef) and "IntEnum" in map(ast.unparse, node.bases))
            for line in range(node.lineno, node.end_lineno + 1)
        }
        for name in OPERATORS:
            operator, occurrence = get_operator(f"core/{name}")(), 0
            while mutated := mutate_code(source, operator, occurrence):
                # Each number is offered one higher and one lower. One will do.
                occurrence += 2 if name == "NumberReplacer" else 1
                pairs = enumerate(zip(source.splitlines(), mutated.splitlines(), strict=False), 1)
                line, text = next((number, new) for number, (old, new) in pairs if old != new)
                if line not in spared:
                    yield Mutant(part, file, mutated, f"{file}:{line}: {text.strip()}")


def passes(copy, tests):
    command = [sys.executable, "-m", "pytest", "-x", "-q", "--tb=no", *tests.split()]
    # A cached module is told from its source by size and whole seconds, which a mutant may not change.
    environment = os.environ | {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1"}
    try:
        done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, timeout=TIMEOUT_S)
    except subprocess.TimeoutExpired:
        return False
    return done.returncode == 0


def survivors(mutants, jobs):
    def lives(mutant):
        copy = copies.get()
        original = (copy / mutant.file).read_text()
        (copy / mutant.file).write_text(mutant.source)
        lived = passes(copy, PARTS[mutant.part].tests)
        (copy / mutant.file).write_text(original)
        copies.put(copy)
        if lived:
            print(mutant.label, flush=True)
        return lived

    copies = queue.SimpleQueue()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(jobs) as pool:
        for job in range(jobs):
            ignored = shutil.ignore_patterns(".*", "__pycache__")
            copies.put(shutil.copytree(ROOT, Path(folder, str(job)), ignore=ignored))
        for part in {mutant.part for mutant in mutants}:
            if not passes(Path(folder, "0"), PARTS[part].tests):
                sys.exit(f"The tests of {part} fail without any mutant.")
        return [mutant for mutant, lived in zip(mutants, pool.map(lives, mutants), strict=True) if lived]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--most", type=int, default=10**6, metavar="N", help="a seeded sample of each part")
    options, mutants = parser.parse_args(), []
    for part in options.parts:
        every = list(mutants_of(part))
        mutants += random.Random(0).sample(every, min(options.most, len(every)))
    alive = Counter(mutant.part for mutant in survivors(mutants, options.jobs))
    for part, count in Counter(mutant.part for mutant in mutants).items():
        print(f"{part}: {alive[part]} of {count} mutants survived")
    return int(bool(alive))


if __name__ == "__main__":
    sys.exit(main())
