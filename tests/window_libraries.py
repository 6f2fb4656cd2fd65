"""Whether the window can be tested here. pytest-qt is loaded only if so, since it cannot fail gently."""

import importlib
import sys

from hilbench.qt_libraries import PACKAGES, missing_libraries


def why_no_window():
    try:
        for part in ("QtCore", "QtGui", "QtTest", "QtWidgets"):
            importlib.import_module(f"PyQt5.{part}")
    except ModuleNotFoundError as error:
        return f"the window's tests need {error.name}"
    except ImportError as error:
        packages = (missing_libraries() or PACKAGES).values() if sys.platform == "linux" else ()
        return f"the window's tests need Qt's system libraries ({error}): {' '.join(packages)}"
    return None


WHY_NO_WINDOW = why_no_window()
