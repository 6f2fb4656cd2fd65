"""`hilbench gui`: the window."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from hilbench.errors import InputError
from hilbench.qt_libraries import FONT_PACKAGE, PACKAGES

_QT_LIBRARIES = f"On Debian or Ubuntu: sudo apt install {' '.join(PACKAGES.values())} {FONT_PACKAGE}"
_DISPLAY = (
    "Start it on a desktop, or through `ssh -X`; for a virtual display, install xvfb and use "
    "`xvfb-run hilbench gui`. The other commands need no display."
)


def register(app: typer.Typer) -> None:
    app.command()(gui)


def gui(
    file: Annotated[
        Path | None, typer.Argument(metavar="BENCH|SESSION", help="A bench file, or a log (.mcap).")
    ] = None,
) -> None:
    """Open the window: set up, connect, run, watch and review."""
    from hilbench.files.text import file_size
    from hilbench.shadowing import check_not_shadowed

    check_not_shadowed("ui")
    if file:
        file_size(file)
    if sys.platform == "linux" and not any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise InputError(f"the window needs a display, and DISPLAY is not set. {_DISPLAY}")
    try:
        from ui.app import main
    except ImportError as error:
        raise InputError(_import_remedy(error)) from None
    raise typer.Exit(main(file, _qt_failed))


def _import_remedy(error: ImportError) -> str:
    if isinstance(error, ModuleNotFoundError):
        return (
            f"the window needs {error.name}. Install it with: pip install PyQt5 pyqtgraph. On Linux for ARM, "
            "install the system's python3-pyqt5 and make the environment with --system-site-packages."
        )
    return f"Qt could not load a library ({error}). {_QT_LIBRARIES}"


def _qt_failed(messages: str) -> None:
    """Qt aborts the process as soon as this returns, so it never does."""
    if "could not connect to display" in messages:
        problem = f"the display {os.getenv('DISPLAY', '')!r} does not answer. {_DISPLAY}"
    else:
        problem = f"Qt could not start ({messages.splitlines()[0].rstrip('.')}). {_QT_LIBRARIES}"
    print(f"Error: {problem}", file=sys.stderr, flush=True)
    os._exit(InputError.exit_status)
