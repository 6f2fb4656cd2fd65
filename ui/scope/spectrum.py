"""The amplitude spectrum of one channel over the selected stretch."""

import numpy as np
from PyQt5.QtWidgets import QCheckBox, QWidget

from hilbench.judging.statistics import Samples
from hilbench.reports.decimate import decimate
from hilbench.sessions.channels import Channel, Column
from ui.scope.plots import Canvas, Plot, draw
from ui.scope.trace import Trace
from ui.widgets import Choice, Label, column, row

MOST_SAMPLES = 1 << 18

_LEAST_SAMPLES = 16
_FLOOR_DB = -120


def amplitude_spectrum(times: Samples, values: Samples) -> tuple[Samples, Samples]:
    """Hann window, with the trend taken out. A sine reads its own amplitude."""
    # In real time ticks are uneven, and a missed one leaves a gap.
    even = np.linspace(times[0], times[-1], len(times))
    values, window = np.interp(even, times, values), np.hanning(len(times))
    centred = even - even.mean()
    values = values - values.mean() - centred * (centred * values).sum() / (centred * centred).sum()
    # Padding keeps a peak that lies between two bins from reading low.
    length = 4 << (len(times) - 1).bit_length()
    amplitudes = 2 * np.abs(np.fft.rfft(values * window, length)) / window.sum()
    # Below one cycle in the stretch there is nothing to know.
    lowest = length // len(times)
    return np.fft.rfftfreq(length, even[1] - even[0])[lowest:], amplitudes[lowest:]


class Spectrum(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.channel, self.decibels, self.summary = Choice(), QCheckBox("dB"), Label("", "muted", wrap=True)
        self.decibels.setChecked(True)
        self._channels: tuple[Channel, ...] = ()
        self._shown: object = None
        self._points = np.empty(0), np.empty(0)
        self._plot = Plot("Spectrum", "", "frequency (Hz)")
        self._plot.vb.setMouseEnabled(x=True, y=False)
        self._plot.vb.sigXRangeChanged.connect(self._draw)
        self._curve = self._plot.add_curve("", "blue")
        canvas = Canvas()
        canvas.addItem(self._plot)
        self.setLayout(
            column(row(self.channel, self.decibels, grow=self.channel), canvas, self.summary, grow=canvas)
        )

    def offer(self, channels: tuple[Channel, ...]) -> None:
        if channels != self._channels:
            self._channels, chosen = channels, self.channel.currentIndex()
            self.channel.clear()
            self.channel.addItems([channel.name for channel in channels])
            self.channel.setCurrentIndex(chosen if 0 <= chosen < len(channels) else Column.ERROR)

    def show_stretch(self, trace: Trace, start: float, end: float) -> None:
        rows, chosen = trace.rows_between(start, end), self.channel.currentIndex()
        asked = (trace, rows, chosen, self.decibels.isChecked())
        if asked == self._shown:
            return
        self._shown, unit = asked, trace.channels[chosen].unit or "count"
        times, values = trace[Column.TIME][rows], trace[chosen][rows]
        self._plot.set_unit("Amplitude spectrum", f"dB re 1 {unit}" if self.decibels.isChecked() else unit)
        if not _LEAST_SAMPLES <= len(times) <= MOST_SAMPLES or not np.isfinite(values).all():
            self._points = np.empty(0), np.empty(0)
            self.summary.say(
                f"Select {_LEAST_SAMPLES} to {MOST_SAMPLES} valid samples; this is {len(times)}."
            )
        else:
            frequencies, amplitudes = amplitude_spectrum(times, values)
            peak = int(amplitudes.argmax())
            self.summary.say(
                f"Peak {amplitudes[peak]:.3g} {unit} at {frequencies[peak]:.4g} Hz, "
                f"from {times[0]:.3f} to {times[-1]:.3f} s."
            )
            if self.decibels.isChecked():
                amplitudes = 20 * np.log10(
                    np.maximum(amplitudes, 10 ** (_FLOOR_DB / 20) * amplitudes[peak] + 1e-30)
                )
            if not len(self._points[0]):
                self._plot.vb.setXRange(0, frequencies[-1], padding=0)
            self._plot.vb.setLimits(xMin=0, xMax=float(frequencies[-1]))
            self._points = frequencies, amplitudes
        self._draw()

    def _draw(self) -> None:
        frequencies, amplitudes = self._points
        first, last = frequencies.searchsorted(self._plot.vb.viewRange()[0])
        shown = slice(max(first - 1, 0), last + 1)
        x, y = decimate(frequencies[shown], amplitudes[shown], 600)
        draw(self._curve, x, y)
        self._plot.fit_height([y])
