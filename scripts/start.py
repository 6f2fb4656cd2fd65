"""Installs hilbench if need be, and runs it with these arguments: `run`, if there are none."""

import sys

import environment

arguments = sys.argv[1:] or ["run"]
if arguments[0] == "gui":
    environment.install_packages(environment.window_packages())
environment.install()
environment.become("hilbench", arguments)
