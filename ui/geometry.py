"""The window's size and its dividers, from one day to the next."""

from PyQt5.QtCore import QByteArray, QSettings, QSize
from PyQt5.QtWidgets import QMainWindow, QSplitter

_FRAME = QSize(8, 40)


def restore_layout(window: QMainWindow, splitters: dict[str, QSplitter], settings: QSettings) -> None:
    room = window.screen().availableGeometry().size() - _FRAME
    window.resize(QSize(1600, 950).boundedTo(room))
    if isinstance(geometry := settings.value("geometry"), QByteArray):
        window.restoreGeometry(geometry)
        # A size from a larger screen would put the emergency stop out of reach.
        screen = window.screen().availableGeometry()
        if not window.isMaximized() and not screen.contains(window.geometry()):
            window.resize(window.size().boundedTo(screen.size() - _FRAME))
            window.move(screen.topLeft())
    for name, splitter in splitters.items():
        if isinstance(state := settings.value(f"splitters/{name}"), QByteArray):
            splitter.restoreState(state)


def remember_layout(window: QMainWindow, splitters: dict[str, QSplitter], settings: QSettings) -> None:
    settings.setValue("geometry", window.saveGeometry())
    for name, splitter in splitters.items():
        if sum(splitter.sizes()):
            settings.setValue(f"splitters/{name}", splitter.saveState())
