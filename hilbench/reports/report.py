"""One self-contained HTML page about a run or a suite."""

import os
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from hilbench.errors import InputError
from hilbench.files.output import new_file
from hilbench.files.text import as_path
from hilbench.logs.reader import Source, as_session, check_output
from hilbench.reports.page import Letterhead, check_report_path, letterhead_of
from hilbench.reports.run_page import run_page
from hilbench.reports.suite_page import suite_page
from hilbench.sessions.record import Session
from hilbench.studies.suite.result import SuiteResult


def write_report(
    source: Source | SuiteResult,
    path: Path | str | None = None,
    overwrite: bool = False,
    *,
    title: str | None = None,
    logo: str | os.PathLike[str] | None = None,
    sign_off: str | Sequence[str] | None = None,
) -> Path:
    """Write a session, or a suite's result, as one self-contained HTML file.

    Without `path`, it lies beside the log, under the log's name. `logo` is a PNG, JPEG or SVG file.
    `sign_off` says who signs, in place of "Tested by" and "Approved by"; an empty list leaves the lines out.
    """
    subject = source if isinstance(source, SuiteResult) else as_session(source)
    path = _usual_path(subject) if path is None else as_path(path, "path")
    if path is None:
        raise InputError(
            "path: this run left no log to name its report after. Give a name that ends in .html."
        )
    check_report_path(path, overwrite)
    if isinstance(subject, Session):
        check_output(path, overwrite, subject)
    return _write(_page(subject, letterhead_of(title, logo, sign_off)), path, overwrite)


def report_to_read(source: Source | SuiteResult, spare_folder: Callable[[], Path]) -> Path:
    """A report that is up to date, beside the log if that can be. It replaces nothing.

    A file that already says the same is used again, and any other makes it take the next free name.
    """
    subject = source if isinstance(source, SuiteResult) else as_session(source)
    page, usual = _page(subject, letterhead_of(None, None, None)), _usual_path(subject)
    if usual is None or not os.access(usual.parent, os.W_OK):
        usual = spare_folder() / (usual.name if usual else "report.html")
    for number in count(1):
        path = usual.with_stem(f"{usual.stem}-report-{number}") if number > 1 else usual
        if not os.path.lexists(path):
            break
        if path.is_file() and path.stat().st_size == len(page) and path.read_bytes() == page:
            return path
    return _write(page, path, False)


def _usual_path(subject: Session | SuiteResult) -> Path | None:
    if isinstance(subject, Session):
        return subject.path.with_suffix(".html") if subject.path else None
    stamp = "".join(filter(str.isdecimal, subject.started[:19]))
    return subject.folder / f"{subject.path.stem}-{stamp[:8]}-{stamp[8:]}.html" if subject.folder else None


def _page(subject: Session | SuiteResult, letterhead: Letterhead) -> bytes:
    # A diverged plant logs infinities, which the verdict has already dealt with.
    with np.errstate(all="ignore"):
        text = (
            run_page(subject, letterhead) if isinstance(subject, Session) else suite_page(subject, letterhead)
        )
    return text.encode(errors="replace")


def _write(page: bytes, path: Path, overwrite: bool) -> Path:
    with new_file(path, overwrite) as scratch:
        scratch.write_bytes(page)
    return path
