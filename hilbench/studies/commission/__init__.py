"""Measuring the drive on the desk, and choosing how a run should use it."""

from hilbench.studies.commission.result import Commissioning
from hilbench.studies.commission.study import commission

__all__ = ["Commissioning", "commission"]
