"""Says what a render will do and how long it will take, and asks about what is on disk already."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QButtonGroup,
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QRadioButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from vsdavsr._for_nodes import describe_duration

from ..cures import Cure
from ..marks import Marks
from ..plan import Choice, Plan, Task
from . import theme
from .background import Worker
from .notice import Notice

_WIDTH = 560
_DESTRUCTIVE = ("Replace", "Start again", "Resume and replace")


def _text(text: str = "", style: str = "") -> QLabel:
    return QLabel(text, wordWrap=True, textFormat=Qt.TextFormat.PlainText, styleSheet=style)


class Section(QFrame):
    """Of one Write."""

    def __init__(self, plan: Plan, changed: Callable[[], None], bring_back: Callable[[Path], None]) -> None:
        super().__init__(frameShape=QFrame.Shape.StyledPanel)
        self._plan, self.summary, self._group = plan, _text(), QButtonGroup(self)
        column, row = QVBoxLayout(self, spacing=4), QHBoxLayout()
        column.addWidget(_text(plan.path.name, "font-weight: bold"))
        column.addWidget(_text(f"In {plan.path.parent}", f"color: {theme.FAINT.name()}"))
        column.addWidget(self.summary)
        for line in (*plan.warnings, *filter(None, [plan.standing])):
            column.addWidget(_text(line, f"color: {theme.ACCENT.name()}"))
        column.addLayout(row)
        for index, choice in enumerate(plan.choices):
            row.addWidget(button := QRadioButton(choice, checked=index == 0))
            button.setVisible(len(plan.choices) > 1)
            self._group.addButton(button, index)
        self._group.idClicked.connect(lambda _: changed())
        row.addStretch()
        if folder := plan.other_graph:
            row.addWidget(back := QPushButton("Bring back its graph", autoDefault=False))
            back.clicked.connect(lambda: bring_back(folder))

    @property
    def choice(self) -> Choice:
        return list(self._plan.choices)[int(self._group.checkedId())]

    @property
    def task(self) -> Task | None:
        return self._plan.choices[self.choice]

    def show_summary(self) -> None:
        self.summary.setText("\n".join(self.task.summary.lines) if self.task and self.task.summary else "")
        self.summary.setVisible(self.task is not None)


class RenderDialog(QDialog):
    def __init__(
        self,
        parent: QWidget,
        planning: Worker,
        plan: Callable[[Marks], list[Plan]],
        marks: Marks,
        explain: Callable[[str], tuple[str, list[Cure]]],
    ) -> None:
        """`plan` runs on the thread of `planning`. If it fails, `explain` gives the words and the cures."""
        super().__init__(parent, windowTitle="Render", minimumWidth=_WIDTH)
        self._centre = parent.window().geometry().center()
        self.sections: list[Section] = []
        self.plans: Sequence[Plan] = ()
        self.other_graph: Path | None = None  # if that was asked for, in place of a render
        self.cure: Cure | None = None  # likewise
        self._planning, self._plan, self._marks, self._explain = planning, plan, marks, explain
        self.fault, self.quicker = Notice(), _text()
        self.fault.set_style(f"background: {theme.FAULT.name()}", "color: white")
        self.fault.chosen.connect(self._choose_cure)
        self.marked = QCheckBox("Only between the in and out points", checked=bool(marks))
        self.marked.toggled.connect(self._replan)
        self._area = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        self._area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.total, buttons = _text(), QDialogButtonBox()
        self.start = buttons.addButton("Render", QDialogButtonBox.ButtonRole.AcceptRole)
        buttons.addButton("Cancel", QDialogButtonBox.ButtonRole.RejectRole).setAutoDefault(False)
        self.start.setAutoDefault(False)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.finished.connect(lambda _: planning.drop())
        self._column, self._page = QVBoxLayout(self, spacing=10), QWidget()
        for widget in (self._area, self.fault, self.marked, self.total, self.quicker, buttons):
            self._column.addWidget(widget, int(widget is self._area))
        self.marked.setVisible(bool(marks))
        self._area.hide()
        self._replan()

    def _replan(self, *_: object) -> None:
        marks = self._marks if self.marked.isChecked() else Marks()
        self.fault.show_text("")
        self._show_total("Working out what it will take...")
        self._planning.run(lambda: self._plan(marks), self._show_plans, self._show_failure)

    def _show_total(self, text: str, ready: bool = False, quicker: str = "") -> None:
        self.total.setStyleSheet("font-weight: bold" * ready)
        for label, words in ((self.total, text), (self.quicker, quicker)):
            label.setText(words)
            label.setVisible(bool(words))
        self.start.setEnabled(ready)

    def _show_failure(self, error: Exception) -> None:
        self._area.hide()
        self._show_total("")
        self.fault.show_text(*self._explain(str(error)))
        self._fit()

    def _choose_cure(self, cure: Any) -> None:
        self.cure = cure
        self.reject()

    def _show_plans(self, plans: list[Plan]) -> None:
        self.plans, self.sections = plans, [Section(plan, self._update, self._bring_back) for plan in plans]
        self._page = QWidget()
        column = QVBoxLayout(self._page)
        column.setContentsMargins(0, 0, 0, 0)
        for section in self.sections:
            column.addWidget(section)
        column.addStretch()
        self._area.setWidget(self._page)
        self._area.show()
        self._update()

    def _bring_back(self, folder: Path) -> None:
        self.other_graph = folder
        self.reject()

    @property
    def tasks(self) -> list[Task]:
        return [section.task for section in self.sections if section.task]

    def _update(self) -> None:
        """The button names what will happen to the files."""
        for section in self.sections:
            section.show_summary()
        choices = {section.choice for section in self.sections}
        self.start.setText(next((each for each in (*_DESTRUCTIVE, "Resume") if each in choices), "Render"))
        self.start.setDefault(choices.isdisjoint(_DESTRUCTIVE))  # Enter alone is no clear yes to losing a file
        if summaries := [task.summary for task in self.tasks if task.summary]:
            duration = describe_duration(sum(summary.seconds for summary in summaries))
            settings = ", or ".join(dict.fromkeys(each for summary in summaries for each in summary.quicker))
            quicker = f"It is quicker if you set {settings}. To try a few seconds first, mark them with In and Out."
            self._show_total(f"Expected time: {duration}, on {summaries[0].device}", True, quicker * bool(settings))
        else:
            self._show_total("Nothing is chosen to render.")
        height = self._page.heightForWidth(_WIDTH - 30)
        self._area.setFixedHeight(min(height + 4, self.screen().availableSize().height() * 3 // 5))
        self._fit()

    def _fit(self) -> None:
        self._column.activate()
        self.resize(_WIDTH, self._column.totalHeightForWidth(_WIDTH))
        self.move(self._centre - self.rect().center())
