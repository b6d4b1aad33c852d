"""Runs `davsr edit`, and works it from another thread with xdotool: python user.py SCRIPT FUNCTION [FILE]

Every key and click goes through the X server, and pixels come from the screen. The window's own objects are read
only to learn where things are, and when they are done. If VSDAVSR_SCREENSHOTS names a folder, it gets a picture of
each step.
"""

import os
import runpy
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtCore import QMimeData, QPoint, Qt, QTimer, QUrl
from PySide6.QtGui import QDrag, QImage
from PySide6.QtWidgets import QAbstractButton, QApplication, QDialog, QFileDialog, QLabel, QMenu, QMessageBox

PATIENCE = int(os.environ.get("VSDAVSR_PATIENCE", 180))  # seconds, on a busy machine


def in_qt(function):
    """Returns once Qt's thread has run it, which a frozen window never would."""
    future = Future()

    def run():
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    QTimer.singleShot(0, QApplication.instance(), run)
    return future.result(PATIENCE)


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := in_qt(condition)):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.05)
    return result


class FileManager(QLabel):
    """Something to drag a file out of."""

    def mousePressEvent(self, event):
        drag, data = QDrag(self), QMimeData()
        data.setUrls([QUrl.fromLocalFile(self.text())])
        drag.setMimeData(data)
        drag.exec(Qt.DropAction.CopyAction)


class User:
    def __init__(self):
        while QApplication.instance() is None:
            time.sleep(0.1)
        self.window = until(lambda: next((w for w in QApplication.topLevelWidgets() if hasattr(w, "workspace")), None))
        self.space = self.window.workspace
        until(lambda: self.space.previewer.started)
        self.refocus()

    ask = staticmethod(in_qt)
    until = staticmethod(until)
    offset = QPoint

    def do(self, *words):
        subprocess.run(["xdotool", *map(str, words)], check=True)
        time.sleep(0.08)
        in_qt(lambda: None)

    def focus(self, window):
        """There is no window manager to do it."""
        until(lambda: window.windowHandle() and window.windowHandle().isExposed())
        self.do("windowfocus", in_qt(window.winId))
        until(window.isActiveWindow)

    def refocus(self):
        self.focus(in_qt(QApplication.activeModalWidget) or self.window)

    def key(self, *keys):
        for key in keys:
            self.do("key", key)

    def type(self, text):
        """And Enter."""
        self.do("type", "--", text)
        self.key("Return")

    def point(self, widget, across=0.5, down=0.5):
        return in_qt(lambda: widget.mapToGlobal(QPoint(int(across * widget.width()), int(down * widget.height()))))

    def node(self, name, port="body"):
        """Where a node is on the screen, or one of its inputs, or its "output"."""

        def find():
            canvas, box = self.space.canvas, self.space.canvas.boxes[name]
            item = box if port == "body" else box.output if port == "output" else box.sockets[port]
            return canvas.viewport().mapToGlobal(canvas.mapFromScene(item.sceneBoundingRect().center()))

        return in_qt(find)

    def hover(self, point):
        self.do("mousemove", point.x(), point.y())

    def over_viewer(self, *keys):
        self.hover(self.point(self.space.pane, 0.6, 0.6))
        self.key(*keys)

    def over_graph(self, *keys):
        self.hover(self.point(self.space.canvas, 0.9, 0.4))
        self.key(*keys)

    def click(self, point, times=1, button=1):
        self.hover(point)
        self.do("click", "--repeat", times, "--delay", 40, button)

    def drag(self, start, end):
        self.hover(start)
        self.do("mousedown", 1)
        for step in range(1, 5):
            self.hover(start + (end - start) * (step / 4))
        self.do("mouseup", 1)

    def drop(self, path, point):
        def show():
            source = FileManager(str(path))
            source.setGeometry(self.window.width() - 60, 0, 60, 16)
            source.show()
            return source

        source = in_qt(show)
        until(lambda: source.windowHandle().isExposed())
        self.drag(self.point(source), point)
        in_qt(source.close)
        self.refocus()

    def control(self, knob):
        """Unfolded and scrolled to, if need be."""
        panel = self.space.panel
        control = until(lambda: panel.controls.get(knob))
        if not in_qt(control.isVisible):
            self.click(self.point(panel.more))
        in_qt(lambda: panel.area.ensureWidgetVisible(control))
        return control

    def set_knob(self, knob, text):
        self.click(self.point(self.control(knob).field))
        self.key("ctrl+a", "BackSpace")
        self.type(text)

    def pick(self, box, start):
        """The item of a drop-down menu that starts so."""
        self.click(self.point(box))
        view = until(lambda: box.view().isVisible() and box.view())
        self.screenshot(f"menu-{start}")
        index = in_qt(lambda: box.model().index(box.findText(start, Qt.MatchFlag.MatchStartsWith), 0))
        assert index.isValid(), start
        in_qt(lambda: view.scrollTo(index))
        time.sleep(0.4)  # Qt takes a click that comes sooner for the end of the one that opened the menu
        point = in_qt(lambda: view.viewport().mapToGlobal(view.visualRect(index).center()))
        self.hover(point + QPoint(0, 1))
        self.click(point)
        until(lambda: not view.isVisible())
        self.refocus()

    def menu(self, *path):
        """Clicks through the menu bar, to the items that have these words."""
        menu = self.window.menuBar()
        for words in path:
            action = in_qt(partial(next, (a for a in menu.actions() if words in a.text().replace("&", ""))))
            self.click(in_qt(partial(lambda menu, a: menu.mapToGlobal(menu.actionGeometry(a).center()), menu, action)))
            if words is not path[-1]:
                menu = until(partial(lambda old: (new := QApplication.activePopupWidget()) is not old and new, menu))
                assert isinstance(menu, QMenu)
        self.refocus()

    def press(self, parent, label):
        """A button, once it is there."""

        def find():
            buttons = (b for b in parent.findChildren(QAbstractButton) if b.isVisible() and b.isEnabled())
            return next((b for b in buttons if b.text().lstrip("&").startswith(label)), None)

        self.click(self.point(until(find), 0.3))

    def dialog(self, kind=QDialog):
        dialog = until(lambda: isinstance(dialog := QApplication.activeModalWidget(), kind) and dialog)
        self.focus(dialog)
        return dialog

    def answer(self, label):
        """Presses a button of the question that is up, and returns the question."""
        box = self.dialog(QMessageBox)
        text = in_qt(box.text)
        self.screenshot(f"question-{label}")
        self.press(box, label)
        self.refocus()
        return text

    def choose_file(self, name):
        dialog = self.dialog(QFileDialog)
        self.key("ctrl+a")
        self.type(name)
        until(lambda: QApplication.activeModalWidget() is not dialog)
        self.refocus()

    def plan_render(self, button=None):
        """With F5 or a button. Returns the dialog, once it says what it would do, and all that it says."""
        if button:
            self.click(self.point(button))
        else:
            self.key("F5")
        dialog = self.dialog()
        until(lambda: dialog.sections)
        time.sleep(0.1)
        return dialog, in_qt(lambda: "\n".join(text.text() for text in dialog.findChildren(QLabel) if text.isVisible()))

    def start_render(self, dialog, label):
        assert in_qt(dialog.start.text) == label
        self.click(self.point(dialog.start))
        until(lambda: self.window.render_bar.running)
        self.refocus()

    def render_ended(self):
        until(lambda: not self.window.render_bar.running)
        return self.window.render_bar.status

    def entry(self, name):
        return in_qt(lambda: self.space.document.entries.get(name))

    def settle(self):
        """Until the viewer shows what was asked for."""
        pane, previewer = self.space.pane, self.space.previewer
        until(lambda: not previewer.busy and not pane.screen_.playback.is_rendering)
        time.sleep(0.15)

    def grab(self):
        return in_qt(lambda: self.window.screen().grabWindow(0, *self.window.geometry().getRect()).toImage())

    def screenshot(self, name):
        if folder := os.environ.get("VSDAVSR_SCREENSHOTS"):
            time.sleep(0.4)
            in_qt(lambda: self.window.screen().grabWindow(0).save(str(Path(folder, f"{name}.png"))))

    def picture(self, margin=30):
        """What is on the screen where the viewer's picture is, as RGB. The margin above and below holds labels."""
        self.settle()

        def area():
            view = self.space.pane.screen_.view
            rect = (
                view.mapFromScene(view.pixmap_item.sceneBoundingRect()).boundingRect().adjusted(2, margin, -2, -margin)
            )
            return rect.translated(view.viewport().mapTo(self.window, QPoint()))

        image = self.grab().copy(in_qt(area)).convertToFormat(QImage.Format.Format_RGBX8888)
        return np.array(image.constBits()).reshape(image.height(), -1, 4)[..., :3].astype(float)


def fail(*error):
    traceback.print_exception(*error)
    os._exit(1)


def work(script, function):
    try:
        runpy.run_path(script)[function](user := User())
        print("finished", flush=True)
        subprocess.run(["xdotool", "key", "ctrl+q"], check=True)
        time.sleep(PATIENCE)
        raise AssertionError("the window did not close")
    except BaseException as error:
        with suppress(Exception):
            user.screenshot("failure")
        fail(error)


if __name__ == "__main__":
    from vsdavsr._cli import main

    sys.excepthook = fail  # Qt would print an error in a slot, and go on
    threading.Thread(target=work, args=sys.argv[1:3], daemon=True).start()
    sys.exit(main(["edit", *sys.argv[3:]]))
