"""Keys go to the pane under the pointer, as in Nuke."""

from PySide6.QtGui import QCursor
from PySide6.QtWidgets import QAbstractSpinBox, QApplication, QComboBox, QLineEdit, QWidget


def is_under_pointer(pane: QWidget) -> bool:
    """Unlike `underMouse`, it is right after a dialog or a drop too."""
    return bool(pane.rect().contains(pane.mapFromGlobal(QCursor.pos())))


def take_keys(pane: QWidget) -> None:
    """Unless something is being typed."""
    focus = QApplication.focusWidget()
    field = focus.findChild(QLineEdit) if isinstance(focus, QComboBox | QAbstractSpinBox) else focus
    if not (isinstance(field, QLineEdit) and (field.isModified() or pane.isAncestorOf(field))):
        pane.setFocus()
