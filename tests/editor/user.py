"""Runs `davsr edit`, and works it from another thread with xdotool: python user.py SCRIPT FUNCTION [FILE]

Every key and click goes through the X server, and pixels come from the screen. The window's own objects are read
only to learn where things are, and when they are done.
"""

import os
import runpy
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import Future

import numpy as np
from PySide6.QtCore import QMimeData, QPoint, Qt, QTimer, QUrl
from PySide6.QtGui import QDrag, QImage
from PySide6.QtWidgets import QAbstractButton, QApplication, QLabel, QMessageBox, QScrollArea

PATIENCE = 180  # seconds, on a busy machine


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
        self.window = until(lambda: next((w for w in QApplication.topLevelWidgets() if hasattr(w, "previewer")), None))
        self.focus(self.window)

    ask = staticmethod(in_qt)
    until = staticmethod(until)

    def do(self, *words):
        subprocess.run(["xdotool", *map(str, words)], check=True)
        time.sleep(0.08)
        in_qt(lambda: None)

    def focus(self, window):
        """There is no window manager to do it."""
        until(lambda: window.windowHandle() and window.windowHandle().isExposed())
        self.do("windowfocus", in_qt(window.winId))
        until(window.isActiveWindow)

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
            canvas, box = self.window.canvas, self.window.canvas.boxes[name]
            item = box if port == "body" else box.output if port == "output" else box.sockets[port]
            return canvas.viewport().mapToGlobal(canvas.mapFromScene(item.sceneBoundingRect().center()))

        return in_qt(find)

    def hover(self, point):
        self.do("mousemove", point.x(), point.y())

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
            source.setGeometry(self.window.width() - 60, 0, 60, 20)
            source.show()
            return source

        source = in_qt(show)
        until(lambda: source.windowHandle().isExposed())
        self.drag(self.point(source), point)
        in_qt(source.close)
        self.focus(self.window)

    def set_knob(self, knob, text):
        field = in_qt(lambda: self.window.panel.controls[knob].field)
        in_qt(lambda: self.window.panel.findChild(QScrollArea).ensureWidgetVisible(field))
        self.click(self.point(field))
        self.key("ctrl+a", "BackSpace")
        self.type(text)

    def answer(self, label):
        """Presses a button of the question that is up, and returns the question."""
        box = until(lambda: isinstance(box := QApplication.activeModalWidget(), QMessageBox) and box)
        self.focus(box)
        text = in_qt(box.text)
        button = in_qt(lambda: next(b for b in box.findChildren(QAbstractButton) if b.text().lstrip("&") == label))
        self.click(self.point(button))
        self.focus(in_qt(QApplication.activeModalWidget) or self.window)
        return text

    def choose_file(self, name):
        self.focus(until(QApplication.activeModalWidget))
        self.key("ctrl+a")
        self.type(name)
        until(lambda: not QApplication.activeModalWidget())
        self.focus(self.window)

    def entry(self, name):
        return in_qt(lambda: self.window.document.entries.get(name))

    def settle(self):
        """Until the viewer shows what was asked for."""
        pane, previewer = self.window.pane, self.window.previewer
        until(lambda: not previewer.busy and not pane.screen_.playback.is_rendering)
        time.sleep(0.15)

    def grab(self):
        return in_qt(lambda: self.window.screen().grabWindow(0, *self.window.geometry().getRect()).toImage())

    def picture(self):
        """What is on the screen where the viewer's picture is, as RGB."""
        self.settle()

        def area():
            view = self.window.pane.screen_.view
            rect = view.mapFromScene(view.pixmap_item.sceneBoundingRect()).boundingRect().adjusted(2, 2, -2, -2)
            return rect.translated(view.viewport().mapTo(self.window, QPoint()))

        image = self.grab().copy(in_qt(area)).convertToFormat(QImage.Format.Format_RGBX8888)
        return np.array(image.constBits()).reshape(image.height(), -1, 4)[..., :3].astype(float)


def fail(*error):
    traceback.print_exception(*error)
    os._exit(1)


def work(script, function):
    try:
        runpy.run_path(script)[function](User())
        print("finished", flush=True)
        subprocess.run(["xdotool", "key", "ctrl+q"], check=True)
        time.sleep(PATIENCE)
        raise AssertionError("the window did not close")
    except BaseException as error:
        fail(error)


if __name__ == "__main__":
    from vsdavsr._cli import main

    sys.excepthook = fail  # Qt would print an error in a slot, and go on
    threading.Thread(target=work, args=sys.argv[1:3], daemon=True).start()
    sys.exit(main(["edit", *sys.argv[3:]]))
