"""The scope under the mouse."""

import numpy as np
import pytest
from PyQt5.QtCore import QEvent, QPoint, QRectF, Qt
from PyQt5.QtGui import QFontMetrics, QImage, QPainter
from PyQt5.QtWidgets import QApplication

from hilbench.sessions.channels import Channel, Column, channels_for
from tests.sessions.synthetic import make_info, make_rows, write_log
from tests.ui.user import by_heading
from ui import theme
from ui.scope.sheet import line_weight
from ui.scope.stack import LEAST_PLOT_HEIGHT
from ui.scope.trace import LiveTrace


@pytest.fixture
def scope(user):
    """Of a plant with a channel of its own."""
    rows = make_rows()
    info = make_info(channels=(*channels_for("elevation"), Channel("oil_bar", "bar", "Of the oil")))
    user.open(write_log(user.folder / "a.mcap", np.column_stack([rows, 70 + rows[:, 0]]), info))
    return user.scope


def test_zooming_upwards_by_box_wheel_and_typed_range(user, scope):
    error, whole = scope.panels[1], (scope.view, scope.panels[1].y_range)
    user.click(scope.stack.box_button)
    user.drag(error, (1.0, 0.008), (2.0, -0.004))
    assert scope.view == pytest.approx((1, 2), abs=0.02)
    scope.refresh()
    assert (
        error.y_range == pytest.approx((-0.004, 0.008), abs=4e-4) and "fixed range" in error.titleLabel.text
    )
    assert {tuple(panel.vb.viewRange()[0]) for panel in scope.panels} == {scope.view}
    scope.fit()
    assert (scope.view, error.y_range) == whole

    for place, keys in (
        (user.pixel(error, -0.5, 0) - QPoint(15, 0), Qt.NoModifier),
        (None, Qt.ControlModifier),
    ):
        height = np.ptp(error.y_range)
        user.wheel(error, place or user.pixel(error, 1, 0), keys)
        scope.refresh()
        assert np.ptp(error.y_range) < 0.5 * height and scope.view == whole[0]

    user.click(scope.range_button)
    user.pick(scope.ranges.panel, "Tracking error")
    user.type(scope.ranges.low, "0.5")
    assert "lower end" in scope.ranges.problem.text()
    user.type(scope.ranges.high, "2")
    scope.fit()
    user.open(write_log(user.folder / "b.mcap"))
    assert scope.panels[1].y_range == (0.5, 2)
    user.click(scope.ranges.automatic)
    assert scope.panels[1].y_range == whole[1]


def test_values_under_the_mouse_and_between_the_cursors(user, scope):
    user.click(user.page.hold)
    torque = scope.panels[3]
    user.mouse(torque, QEvent.MouseMove, user.pixel(torque, 1.25, 20))
    time, measured, _, overlaid = (line.split() for line in scope.stack.tag.text().splitlines())
    assert float(time[0]) == pytest.approx(1.25, abs=0.01) and scope.stack.tag.isVisible()
    assert float(measured[1]) == float(overlaid[1]) == pytest.approx(6, abs=0.01) and measured[2] == "N·m"

    user.click(scope.cursors_button)
    user.qtbot.wait(1)
    scope.cursors.place(1, 2.0)
    user.drag(torque, (scope.cursors.places[0], 20), (0.0, 20))
    assert scope.cursors.places[0] == pytest.approx(0, abs=0.02)
    scope.cursors.place(0, 0.0)
    scope.refresh()
    read = by_heading(scope.cursors)
    assert read[""][3:] == ["Min", "Max", "RMS"]
    assert [float(text) for text in read["Torque (N·m)"][3:]] == pytest.approx([2, 6, 18**0.5], rel=1e-3)
    assert read["Torque (N·m) overlay"] == read["Torque (N·m)"]


def test_any_channels_share_a_plot_each_unit_on_its_own_scale(user, scope):
    for name in ("oil_bar", "angle_deg"):
        plots = scope.channels.menu().actions()[0].menu().actions()
        before = scope.panels
        next(each for each in plots[1].menu().actions() if each.text() == name).trigger()
        user.until(lambda before=before: scope.panels is not before)
    user.until(lambda: len(scope.panels[1].lines[len(Column)].xData))
    error = scope.panels[1]
    oil, (low, high) = error.lines[len(Column)], error.y_range
    assert (error.side_axes, oil.yData.max()) == (1, pytest.approx(73.499))
    assert error.lines[Column.POSITION].scale == 1 and high > 10
    assert np.ptp(oil.yData) * oil.scale == pytest.approx(high - low, rel=0.15)
    assert scope.chosen_panels() == "POSITION ERROR+oil_bar+POSITION SPEED TORQUE"

    user.open(write_log(user.folder / "b.mcap"))
    assert list(scope.panels[1].lines) == [Column.ERROR, Column.POSITION]


def test_many_panels_scroll_rather_than_shrink_and_numbers_keep_clear_of_the_unit(user, scope):
    scope.choose_panels("POSITION ERROR SPEED TORQUE POWER RATE PHASE HEAT")
    user.click(scope.cursors_button)
    user.until(lambda: scope.stack.scroller.verticalScrollBar().maximum())
    scope.panels[1].hold((-0.00001234, -0.00001230))
    user.qtbot.wait(1)
    assert min(panel.size().height() for panel in scope.panels) >= LEAST_PLOT_HEIGHT - 1
    axis = scope.panels[1].getAxis("left")
    metrics = QFontMetrics(axis.font())
    assert axis.width() > metrics.horizontalAdvance("-1.232e-05") + metrics.height() + 8
    assert len({panel.vb.scenePos().x() for panel in scope.panels}) == 1


def test_lines_are_twice_as_wide_on_a_4k_screen_however_it_is_scaled(user, scope):
    assert [line_weight(*screen) for screen in ((1, 768), (1, 1080), (2, 1080), (1.5, 1440), (1, 2160))] == [
        1,
        1,
        2,
        2,
        2,
    ]
    image = QImage(scope.canvas.size() * 2, QImage.Format_RGB32)
    image.setDevicePixelRatio(2)
    image.fill(Qt.white)
    painter = QPainter(image)
    scope.canvas.scene().render(painter, QRectF(scope.canvas.rect()), QRectF(scope.canvas.rect()))
    painter.end()
    at = user.pixel(scope.panels[3], 3.25, 50) * 2
    upwards = [image.pixelColor(at.x(), at.y() + step).name() for step in range(-6, 7)]
    assert upwards.count(theme.current().faint) == 2


def test_a_growing_run_repaints_only_its_end_and_loses_no_spike(user, scope):
    rows, info, painted = make_rows(), make_info(), []
    rows[1200, Column.ERROR] = 0.5
    trace = LiveTrace.for_run(info)
    scope.show_trace(trace, info, growing=True)
    error = scope.panels[1]
    error.sheet.marks = lambda frame: painted.append(frame.last - frame.first)
    for block in np.array_split(rows[:1900], 100):
        trace.append(block)
        scope.advance([])
        QApplication.processEvents()
    assert np.median(painted) < 0.1 * error.vb.width()
    curve = error.lines[Column.ERROR]
    assert (curve.xData[-1], curve.yData.max()) == (rows[1899, 0], 0.5) and error.y_range[1] > 0.5
