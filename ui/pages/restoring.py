"""Going back to the bench that a run had."""

from collections.abc import Callable

from PyQt5.QtWidgets import QWidget

from hilbench.bench.document import BenchDocument
from hilbench.bench.loop import Safety
from hilbench.bench.settings import (
    THE_DRIVE,
    Setting,
    bench_text,
    differing_settings,
    recorded_bench,
    restored_text,
)
from hilbench.errors import InputError
from hilbench.sessions.record import Session
from ui import dialogs
from ui.control.station import Station
from ui.workspace import Workspace

_TITLE = "Restore this run's bench"
_MOST_LISTED = 14
_THE_DRIVE = tuple(f"drive.{key}" for key in THE_DRIVE)
_FIRST = ("safety.", "drive.")


def offer_to_restore(
    parent: QWidget,
    workspace: Workspace,
    station: Station,
    session: Session,
    restored: Callable[[str], object],
    open_new: Callable[[BenchDocument], object],
) -> None:
    """Says what would change, with the safety limits and the drive first. No file is written."""
    bench = recorded_bench(session.info.bench)
    if bench is None:
        dialogs.tell(parent, _TITLE, "This log does not hold a whole bench, so none can be restored from it.")
        return
    workspace.flushing.emit()
    document, text, present = workspace.document, workspace.document.text, workspace.bench
    changes = differing_settings(present.to_dict(), bench.to_dict()) if present else []
    # By the texts, which also show a drive that is set aside, and can be read despite an error.
    after = BenchDocument(restored_text(document, bench), document.path)
    keys = [*_THE_DRIVE, *(() if present else (f"safety.{key}" for key in Safety.model_fields))]
    stated = (Setting(key, document.get(key), after.get(key)) for key in keys)
    changes = [
        *(each for each in stated if (each.first or None) != (each.second or None)),
        *(each for each in changes if each.key not in _THE_DRIVE),
    ]
    if present and not bench.drive.profile and document.get("drive.profile"):
        changes = [each for each in changes if each.key in _THE_DRIVE or not each.key.startswith("drive.")]
    if present and not changes:
        restored(f"{document.name} already has this run's settings.")
        return
    changes.sort(key=lambda each: not each.key.startswith(_FIRST))
    lines = [f"{each.words}: {' → '.join(each.texts)}" for each in changes[:_MOST_LISTED]]
    if more := len(changes) - len(lines):
        lines.append(f"And {more} more.")
    opening = (
        f"This changes {document.name}:" if present else f"This replaces {document.name}, which has an error."
    )

    def restore() -> None:
        workspace.flushing.emit()
        # The question blocks nothing, so much may have happened while it stood.
        if station.busy:
            raise InputError("The drive is in use. Restore the bench once that has ended.")
        if workspace.document is not document or document.text != text:
            raise InputError("The bench has changed since the question was asked. Ask for it again.")
        workspace.document.replace_text(after.text)
        workspace.check()
        restored(f"{workspace.document.name} now has this run's settings, unsaved. Ctrl+Z takes them back.")

    answers: dict[str, Callable[[], object]] = {
        "Restore": lambda: dialogs.attempt(parent, "Not restored", restore),
        "Open as a new bench": lambda: open_new(BenchDocument(bench_text(bench))),
    }
    dialogs.ask(
        parent, _TITLE, "\n\n".join(filter(None, [opening, "\n".join(lines), _caveat(session)])), answers
    )


def _caveat(session: Session) -> str:
    info, ending = session.info, session.result.ending
    if info.steered and info.move_s:
        return "This run was a Bode plot. Its move is the study's own, and it has no limits."
    if ending and ending.changes:
        return "Gains or faults that were changed during the run are not part of its bench."
    return ""
