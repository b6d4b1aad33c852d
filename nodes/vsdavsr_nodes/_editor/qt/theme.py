"""Neutral greys, so that nothing tints the picture, and few accents."""

from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication, QWidget

WINDOW = QColor(50, 50, 50)
FIELD = QColor(34, 34, 34)
CANVAS = QColor(60, 60, 60)
TEXT = QColor(220, 220, 220)
FAINT = QColor(145, 145, 145)
ACCENT = QColor(247, 147, 30)
FAULT = QColor(170, 35, 35)
FAULT_TEXT = QColor(255, 125, 115)
INK = QColor(15, 15, 15)
WARNING = QColor(110, 80, 20)
MARKED = QColor(45, 65, 95)
CACHED = QColor(90, 170, 100)
_FONT_PIXELS = 12


def highlight(widget: QWidget, on: bool) -> None:
    """Through the palette, since a style sheet would change the widget's shape."""
    palette = widget.palette()
    for role in (QPalette.ColorRole.Text, QPalette.ColorRole.ButtonText):
        palette.setColor(role, ACCENT if on else TEXT)
    widget.setPalette(palette)


def apply(application: QApplication) -> None:
    application.setStyle("Fusion")
    palette, role = QPalette(QColor(70, 70, 70), WINDOW), QPalette.ColorRole
    for roles, colour in (
        ((role.Base, role.ToolTipBase), FIELD),
        ((role.Text, role.WindowText, role.ButtonText, role.ToolTipText), TEXT),
        ((role.PlaceholderText,), FAINT),
        ((role.Highlight, role.Accent), ACCENT),
        ((role.HighlightedText,), FIELD),
    ):
        for each in roles:
            palette.setColor(each, colour)
    for each in (role.Text, role.WindowText, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, FAINT.darker(130))
    application.setPalette(palette)
    # Fusion outlines a switch with a darker shade of this role, which would not show on our dark grey.
    palette.setColor(role.Window, FAINT.lighter(125))
    for switch in ("QCheckBox", "QRadioButton"):
        application.setPalette(palette, switch)  # type: ignore[arg-type, unused-ignore]
    font = application.font()
    font.setPixelSize(_FONT_PIXELS)
    application.setFont(font)
