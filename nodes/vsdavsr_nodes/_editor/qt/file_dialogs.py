"""Dialogs that choose a file. They are Qt's own, since the system's cannot show a sequence as one line."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from PySide6.QtCore import QModelIndex, QSortFilterProxyModel, QStandardPaths, Qt, QUrl
from PySide6.QtWidgets import QAbstractItemView, QCheckBox, QFileDialog, QFileSystemModel, QStyledItemDelegate, QWidget

from ..._media.images.sequence import IMAGE_SUFFIXES, Pattern
from ..._media.reading.folders import sequences_among

GRAPHS = "Graphs (*.yaml *.yml)"
ANY = "All files (*)"
KINDS = {"model": f"Weights (*.safetensors);;{ANY}", "prior": f"Networks (*.pth *.safetensors);;{ANY}"}
_SIZE = 820, 460
_COLUMNS = 310, 80, 130, 130  # name, size, type and date


class _Folding(QSortFilterProxyModel):
    """Of each sequence, it lets only one file through."""

    def __init__(self) -> None:
        super().__init__()
        self.enabled = True
        self._folders: dict[Path, dict[str, Path | None]] = {}

    def _fold(self, folder: Path) -> dict[str, Path | None]:
        """By file name: the pattern that a file stands for, or None for the other files of a sequence."""
        if folder not in self._folders:
            names = self._folders[folder] = {}
            with suppress(OSError):
                pictures = sorted(path for path in folder.iterdir() if path.suffix.lower() in IMAGE_SUFFIXES)
                for pattern, files in sequences_among(pictures):
                    names.update(dict.fromkeys(file.name for file in files) | {files[0].name: folder / pattern})
        return self._folders[folder]

    def stands_for(self, path: Path) -> Path | None:
        is_picture = self.enabled and path.suffix.lower() in IMAGE_SUFFIXES
        return self._fold(path.parent).get(path.name, path) if is_picture else path

    def set_enabled(self, enabled: bool) -> None:
        self.enabled = enabled
        self.invalidate()

    def filterAcceptsRow(self, row: int, parent: Any) -> bool:
        files: Any = self.sourceModel()
        return self.stands_for(Path(files.filePath(files.index(row, 0, parent)))) is not None

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self.sourceModel().sort(column, order)  # which puts folders first


class _Names(QStyledItemDelegate):
    def __init__(self, folding: _Folding) -> None:
        super().__init__(folding)
        self._folding, self._texts = folding, dict[Path, str]()

    def text_for(self, index: QModelIndex) -> str:
        path = Path(index.data(QFileSystemModel.Roles.FilePathRole) or "")
        if (pattern := self._folding.stands_for(path)) is None or pattern == path:
            return str(index.data())
        if pattern not in self._texts:
            numbers = Pattern.of(pattern).numbers()
            self._texts[pattern] = pattern.name + (f"  {numbers[0]}-{numbers[-1]}" if numbers else "")
        return self._texts[pattern] if index.column() == 0 else "" if index.column() == 1 else str(index.data())

    def initStyleOption(self, option: Any, index: Any) -> None:
        super().initStyleOption(option, index)
        option.text = self.text_for(index)


def _usual_folders() -> list[str]:
    kinds = QStandardPaths.StandardLocation
    places = kinds.HomeLocation, kinds.DesktopLocation, kinds.MoviesLocation, kinds.DownloadLocation
    return [folder for folder in dict.fromkeys(map(QStandardPaths.writableLocation, places)) if Path(folder).is_dir()]


class FileDialog(QFileDialog):
    def __init__(self, parent: QWidget, title: str, start: Path, kinds: str) -> None:
        super().__init__(parent, title)
        self.setOption(QFileDialog.Option.DontUseNativeDialog)
        self.setNameFilter(kinds)
        self.setSidebarUrls([QUrl("file:"), *(QUrl.fromLocalFile(folder) for folder in _usual_folders())])
        self._folding = _Folding()
        self.setProxyModel(self._folding)
        self.names = _Names(self._folding)
        self.views: list[Any] = [self.findChild(QAbstractItemView, name) for name in ("treeView", "listView")]
        for view in self.views:
            view.setItemDelegate(self.names)
        self.sequences = QCheckBox("Show each numbered sequence as one line", checked=True)
        self.sequences.toggled.connect(self._folding.set_enabled)
        grid: Any = self.layout()
        grid.addWidget(self.sequences, grid.rowCount(), 1)
        self.setDirectory(str(start if start.is_dir() else start.parent))
        if not start.is_dir():
            self.selectFile(start.name)
        self.resize(*_SIZE)
        for column, width in enumerate(_COLUMNS):
            self.views[0].setColumnWidth(column, width)

    def accept(self) -> None:
        """A typed pattern names no file, which Qt would refuse."""
        paths = [Path(name) for name in self.selectedFiles()]
        if paths and re.search("#|%", paths[0].name) and Pattern.of(paths[0]).numbers():
            self.done(QFileDialog.DialogCode.Accepted)
        else:
            super().accept()

    def choose(self) -> Path | None:
        """The line of a sequence gives its pattern."""
        path = Path(self.selectedFiles()[0]) if self.exec() else None
        self.deleteLater()
        return path and (self._folding.stands_for(path) or path)


def file_to_read(parent: QWidget, title: str, start: Path, kinds: str = ANY) -> Path | None:
    dialog = FileDialog(parent, title, start, kinds)
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    return dialog.choose()


def file_to_write(parent: QWidget, title: str, start: Path, kinds: str = ANY, suffix: str = "") -> Path | None:
    """It does not ask about a file that exists: whatever writes it knows better what would be lost."""
    dialog = FileDialog(parent, title, start, kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)
    dialog.setDefaultSuffix(suffix)
    return dialog.choose()
