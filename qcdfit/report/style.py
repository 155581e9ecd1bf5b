"""One look for every figure, with no lasting change to matplotlib's settings.

with drawing(ax, preset) as ax:      # makes a figure if ax is None
    points(ax, x, y, errors, label=plain(name))
    legend(ax)
"""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from numpy.typing import ArrayLike

from qcdfit.errors import InputError, suggest
from qcdfit.report.escaping import printable, shortened

# Okabe and Ito's palette for colour-blind readers. Each colour has a marker, for greyscale.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#56B4E9", "#E69F00")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">")
BLUE, RED, GREEN = COLOURS[:3]
ORANGE, GREY = "#E69F00", "#666666"

EMBEDDED_FONTS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "qcdfit"}
_FONT = "STIXGeneral"  # like a journal's Times, and it comes with matplotlib


@dataclass(frozen=True)
class Preset:
    width: float
    height: float
    """In inches, for a figure of one panel."""
    font: float
    """In points, of axis labels. Ticks and legends have nine tenths of it."""
    dpi: int


PRESETS = {
    "column": Preset(3.375, 2.5, 10, 300),
    "wide": Preset(7.0, 3.2, 10, 300),
    "slides": Preset(8.0, 4.8, 20, 200),
}


def find_preset(name: str) -> Preset:
    if name not in PRESETS:
        raise InputError(f"There is no figure preset {name!r}. {suggest(str(name), PRESETS)}")
    return PRESETS[name]


@cache
def _settings(preset: Preset) -> dict[Any, Any]:
    unit = preset.font / 10
    drawn = "axes errorbar figure font grid image legend lines markers mathtext patch savefig text"
    settings: dict[Any, Any] = {
        key: matplotlib.rcParamsDefault[key]
        for key in matplotlib.rcParamsDefault
        if key.partition(".")[0] in [*drawn.split(), "xtick", "ytick"]
    }
    for tick in ("xtick", "ytick"):
        settings |= {
            f"{tick}.direction": "in",
            f"{tick}.labelsize": 9 * unit,
            f"{tick}.major.size": 3 * unit,
            f"{tick}.major.width": 0.6 * unit,
            f"{tick}.major.pad": 3 * unit,
        }
    return settings | {
        **EMBEDDED_FONTS,
        "font.family": _FONT,
        "font.size": preset.font,
        "mathtext.fontset": "stix",
        "axes.titlesize": 9 * unit,
        "axes.titley": 1.0,
        "axes.linewidth": 0.6 * unit,
        "axes.labelpad": 3 * unit,
        "axes.formatter.useoffset": False,
        "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
        # Near to where the layout will put the axes, since widths are judged before it runs.
        "figure.subplot.left": 0.17 if preset.width < 5 or preset.font > 12 else 0.09,
        "figure.subplot.right": 0.98,
        "xtick.top": True,
        "ytick.right": True,
        "legend.fontsize": 9 * unit,
        "lines.linewidth": 0.9 * unit,
        "lines.markersize": 3.4 * unit,
        "lines.markeredgewidth": 0.7 * unit,
        "savefig.dpi": preset.dpi,
    }


class StyledFigure(Figure):
    """Keeps its style whenever it is saved. pyplot does not know of it, so it needs no closing."""

    preset = PRESETS["column"]

    def styled(self) -> AbstractContextManager[None]:
        return matplotlib.rc_context(_settings(self.preset))

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with self.styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=self.preset.dpi)
        return image.getvalue(), {"width": round(self.preset.width * 1400 / self.preset.font)}


class _NotebookAxes(Axes):
    def _repr_png_(self) -> tuple[bytes, dict[str, int]] | None:
        return self.figure._repr_png_() if isinstance(self.figure, StyledFigure) else None


@contextmanager
def drawing(ax: Axes | None, preset: str = "column", *, height: float = 1.0) -> Iterator[Axes]:
    """Yield `ax`, or new axes on a figure of `height` times the preset's.

    Axes on a user's own figure keep that figure's fonts.
    """
    chosen = find_preset(preset)
    if ax is None:
        with matplotlib.rc_context(_settings(chosen)):
            size = (chosen.width, chosen.height * height)
            figure = StyledFigure(figsize=size, dpi=chosen.dpi, layout="constrained")
            figure.preset = chosen
            FigureCanvasAgg(figure)
            ax = figure.add_subplot(axes_class=_NotebookAxes)
    with ax.figure.styled() if isinstance(ax.figure, StyledFigure) else matplotlib.rc_context():
        yield ax


def panels(ax: Axes, heights: Sequence[float]) -> list[Axes]:
    """Divide the place of `ax` into a stack with one x axis. `ax` becomes the top panel."""
    if place := ax.get_subplotspec():
        grid = place.subgridspec(len(heights), 1, height_ratios=heights, hspace=0.0)
        if not ax.figure.get_layout_engine():
            grid = place.subgridspec(len(heights), 1, height_ratios=heights, hspace=0.1)
        ax.set_subplotspec(grid[0])
        stack = [ax, *(ax.figure.add_subplot(grid[n], sharex=ax) for n in range(1, len(heights)))]
    else:
        left, bottom, width, height = ax.get_position().bounds
        tops = bottom + height * (1 - np.cumsum([0, *heights]) / sum(heights))
        boxes = [(left, tops[n + 1], width, tops[n] - tops[n + 1]) for n in range(len(heights))]
        ax.set_position(boxes[0])
        stack = [ax, *(ax.figure.add_axes(box, sharex=ax) for box in boxes[1:])]
    for upper in stack[:-1]:
        upper.tick_params(labelbottom=False)
    return stack


def pen() -> float:
    """The width of a plain line at the current font size, in points."""
    return float(matplotlib.rcParams["font.size"]) / 11


def width_in_letters(ax: Axes) -> float:
    """Roughly how many letters of a tick label fit across the axes."""
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    return float(inches * 72 / (0.45 * matplotlib.rcParams["font.size"]))


def plain(text: str, width: int = 28) -> str:
    """A user's name, such that matplotlib shows it as typed."""
    text = "".join(char if _has_glyph(char) else ascii(char)[1:-1] for char in printable(text))
    text = shortened(text, width).replace("$", r"\$")
    # A legend hides labels that start with an underscore, and a backslash would escape our own $.
    return " " * text.startswith("_") + text + " " * text.endswith("\\")


def distinct(names: Sequence[str], width: int) -> list[str]:
    """Each as `plain` makes it, with a number in front if shortening has made two alike."""
    labels = [plain(name, width) for name in names]
    if len(set(labels)) == len(labels):
        return labels
    return [f"{place}: {label}" for place, label in enumerate(labels, start=1)]


@cache
def _has_glyph(char: str) -> bool:
    font = font_manager.get_font(font_manager.findfont(_FONT))
    return char.isascii() or bool(font.get_char_index(ord(char)))


def points(
    ax: Axes,
    x: ArrayLike,
    y: ArrayLike,
    errors: ArrayLike | None = None,
    *,
    x_errors: ArrayLike | None = None,
    series: int = 0,
    hollow: bool = False,
    label: str | None = None,
) -> None:
    """Points with error bars, in the colour and marker of the series with this number."""
    colour = COLOURS[series % len(COLOURS)]
    ax.errorbar(
        x,
        y,
        errors,
        x_errors,
        linestyle="none",
        marker=MARKERS[series % len(MARKERS)],
        markersize=3.6 * pen(),
        markeredgewidth=0.75 * pen(),
        markerfacecolor="white" if hollow else colour,
        color=colour,
        elinewidth=0.8 * pen(),
        capsize=1.4 * pen(),
        label=label,
        zorder=3,
    )


def legend(ax: Axes, *others: Axes) -> None:
    """The labelled artists of all these axes, in rows above the first, where no data can be."""
    found = [each.get_legend_handles_labels() for each in (ax, *others)]
    entries = {
        label: handle
        for handles, labels in found
        for handle, label in zip(handles, labels, strict=True)
    }
    # Data come first; matplotlib lists error bars last.
    labels = sorted(entries, key=lambda label: not isinstance(entries[label], tuple))
    if not labels:
        return
    columns = len(labels)
    while columns > 1 and _legend_letters(labels, columns) > 1.08 * width_in_letters(ax):
        columns -= 1
    ax.legend(
        [entries[label] for label in labels],
        labels,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=math.ceil(len(labels) / math.ceil(len(labels) / columns)),
        frameon=False,
        borderaxespad=0.15,
        borderpad=0.1,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=0.9,
        labelspacing=0.2,
    )


def letters(label: str) -> float:
    """How wide a label is, in letters of half an em."""
    font = font_manager.FontProperties(size=2)
    return max(
        float(text_to_path.get_text_width_height_descent(line, font, is_math_text(line))[0])
        for line in label.split("\n")
    )


def _legend_letters(labels: Sequence[str], columns: int) -> float:
    split = np.array_split(np.array([letters(label) for label in labels]), columns)
    return float(sum(column.max() + 5.0 for column in split)) - 2


def tidy(ax: Axes, *, whole_x: bool = False, y_ticks: int = 6) -> None:
    """A few round ticks, with no offset."""
    if whole_x:
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if ax.get_yscale() == "linear":
        ax.yaxis.set_major_locator(MaxNLocator(y_ticks, steps=[1, 2, 5, 10], min_n_ticks=3))
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_scientific(False)


def spaced_x_ticks(ax: Axes, *, taken: float = 0) -> None:
    """Few enough x ticks that labels with many digits cannot touch. Set the limits first.

    `taken` is how many letters of the width the layout will give to long labels at the sides.
    """
    low, high = ax.get_xlim()
    whole = math.log10(max(abs(low), abs(high), 1.0)) + 1
    digits = whole + max(2.5 - math.log10(high - low), 0) + (low < 0)
    count = int(np.clip((width_in_letters(ax) - taken) / (digits + 1.5), 2, 7))
    ax.xaxis.set_major_locator(MaxNLocator(count, steps=[1, 2, 4, 5, 10], min_n_ticks=2))


def power_of_ten(values: ArrayLike) -> int:
    """The power to take out of numbers, and into their label, to keep tick labels short."""
    sizes = np.abs(np.asarray(values, dtype=float))
    largest = sizes[np.isfinite(sizes)].max(initial=0.0)
    return 0 if largest == 0 or 1e-2 <= largest < 1e5 else math.floor(math.log10(largest))


def over_power(label: str, power: int) -> str:
    return f"{label} / $10^{{{power}}}$" if power else label
