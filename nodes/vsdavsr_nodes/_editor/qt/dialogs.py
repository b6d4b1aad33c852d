"""Questions for the user."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMessageBox, QWidget


def ask(parent: QWidget, question: str, *answers: str, cancel: str = "Cancel", risky: bool = False) -> str | None:
    """One of the answers, or None for Cancel. Enter gives the first, unless that is risky."""
    box = QMessageBox(QMessageBox.Icon.Question, "davsr", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    buttons = {box.addButton(f"&{answer}", QMessageBox.ButtonRole.AcceptRole): answer for answer in answers}
    box.setEscapeButton(refusal := box.addButton(cancel, QMessageBox.ButtonRole.RejectRole))
    box.setDefaultButton(refusal if risky else next(iter(buttons)))
    box.exec()
    return next((answer for button, answer in buttons.items() if button is box.clickedButton()), None)


def tell(parent: QWidget, text: str) -> None:
    box = QMessageBox(QMessageBox.Icon.Warning, "davsr", text, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.exec()
