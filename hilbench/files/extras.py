"""Libraries that only some formats need."""

import importlib
from types import ModuleType

from hilbench.errors import InputError


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f'This format needs {package}, which is hilbench\'s "{extra}" extra. '
            f"Install it with: pip install {package}"
        ) from None
