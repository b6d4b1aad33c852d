"""Questions for the user."""

from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget

GRAPHS = "Graphs (*.yaml *.yml)"
ANY = "All files (*)"


def ask(parent: QWidget, question: str, *answers: str) -> str | None:
    """One of the answers, of which the first is the default, or None for Cancel."""
    box = QMessageBox(QMessageBox.Icon.Question, "davsr", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    buttons = {box.addButton(f"&{answer}", QMessageBox.ButtonRole.AcceptRole): answer for answer in answers}
    box.setDefaultButton(next(iter(buttons)))
    box.setEscapeButton(box.addButton("Cancel", QMessageBox.ButtonRole.RejectRole))
    box.exec()
    return next((answer for button, answer in buttons.items() if button is box.clickedButton()), None)


def tell(parent: QWidget, text: str) -> None:
    box = QMessageBox(QMessageBox.Icon.Warning, "davsr", text, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.exec()


def file_to_read(parent: QWidget, title: str, start: Path, kinds: str = ANY) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, str(start), kinds)
    return Path(name) if name else None


def file_to_write(parent: QWidget, title: str, start: Path, kinds: str = ANY, suffix: str = "") -> Path | None:
    dialog = QFileDialog(parent, title, str(start), kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suffix)
    return Path(dialog.selectedFiles()[0]) if dialog.exec() else None
