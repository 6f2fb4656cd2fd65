"""What a newcomer reads: the help, the first run, and the word that the model is being compiled."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from hilbench.cli.app import app

COMMANDS = [each.name or each.callback.__name__ for each in app.registered_commands]


@pytest.mark.parametrize("command", ["", *COMMANDS, "profiles", "profiles eds", "profiles check"])
def test_help_answers_to_h_and_shows_no_type_after_a_switch(cli, command):
    done = cli(*command.split(), "-h")
    assert done.status == 0 and "Usage" in done.out and not re.search(r"<bool>|BOOLEAN|\[\[", done.out)


def test_the_first_run_says_what_it_simulated_and_what_to_try(cli):
    out = cli("run").out
    assert "6129 kg" in out and "from -5° to 75° in 16 s" in out and out.splitlines()[-1].startswith("PASS")
    assert re.search(r"Peak motor torque +9\.33 N·m", out) and "_nm" not in out
    advised = re.findall(r"^ hilbench (.*?)  ", out, re.M)
    assert len(advised) == 4 and [cli(*shlex.split(each)).status for each in advised[:3]] == [0, 0, 0]
    assert "What to try" not in cli("run", "mine.toml").out
    assert "peak_motor_torque_nm" in cli("run", "--json").json["metrics"]


COMPILING = """
import sys
from hilbench.cli.app import app, main

@app.command()
def double():
    from doubling import thrice, twice
    print(twice(1) + thrice(1))

sys.argv[1:] = ["double"]
main()
"""
KERNELS = "from plant.jit import kernel\n" + "".join(
    f"@kernel\ndef {name}(value):\n    return {factor} * value\n"
    for name, factor in (("twice", 2), ("thrice", 3))
)


def test_compiling_is_announced_once_and_not_again_from_the_cache(tmp_path):
    (tmp_path / "doubling.py").write_text(KERNELS)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for notices in (1, 0):
        command = [sys.executable, "-c", COMPILING]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert (done.stdout, done.stderr.count("Compiling"), done.stderr.count("\n")) == (
            "5\n",
            notices,
            notices,
        )
