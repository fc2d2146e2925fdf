"""Figures with a fixed layout. Matplotlib's own takes longer than the analyses that they show."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from offline.cohort import figures
from p3core.arrays import FloatArray
from p3core.text.report_page import plot_text

_MAPS_PER_ROW = 8
_MOST_POINTS = 250
_RADIUS_IN = 0.5
_COLUMN = 2.4
"""From one head's centre to the next, in radii."""


def panels(
    n_rows: int, n_columns: int, *, gaps_in: tuple[float, float] = (0.45, 0.55), **options: object
) -> tuple[Figure, NDArray[np.object_]]:
    """Like `offline.cohort.figures.panels`, with `gaps_in` between the columns and the rows."""
    figure, grid = figures.panels(n_rows, n_columns, **options)  # type: ignore[arg-type]
    figure.set_layout_engine(None)
    width_in, height_in = figure.get_size_inches()
    wspace, hspace = (
        gap_in * count / max(room_in - gap_in * (count - 1), gap_in * count)
        for gap_in, count, room_in in zip(
            gaps_in, (n_columns, n_rows), (width_in - 0.7, height_in - 0.95), strict=True
        )
    )
    edges = 0.6 / width_in, 0.4 / height_in, 1 - 0.1 / width_in, 1 - 0.55 / height_in
    figure.subplots_adjust(*edges, wspace, hspace)
    for axes in grid.ravel().tolist():
        axes.locator_params(nbins=5)
    return figure, grid


def draw_means(
    axes: Axes, times_ms: FloatArray, cases: Mapping[str, FloatArray], *, legend: bool = False
) -> None:
    """Like `offline.cohort.figures.draw_means`, with no more samples than a small panel shows."""
    step = -(-len(times_ms) // _MOST_POINTS)
    thinned = {name: np.asarray(each)[:, ::step] for name, each in cases.items()}
    figures.draw_means(axes, times_ms[::step], thinned, legend=legend)


def maps(titled: Mapping[str, FloatArray], info: mne.Info) -> Figure:
    """Draw (n_channels,) maps in rows, each on a scale of its own."""
    row = 2.6 + 0.27 * max(title.count("\n") for title in titled)
    n_rows = -(-len(titled) // _MAPS_PER_ROW)
    figure, axes = _sheet(min(len(titled), _MAPS_PER_ROW), 1.1 - n_rows * row, 1.1)
    for index, (title, values) in enumerate(titled.items()):
        x, y = index % _MAPS_PER_ROW * _COLUMN, -(index // _MAPS_PER_ROW) * row
        _draw_map(axes, values, info, None, x, y)
        axes.text(x, y + 1.2, plot_text(title), size=8, ha="center", va="bottom")
    return figure


def map_grid(
    values_uv: FloatArray, info: mne.Info, rows: Sequence[str], columns: Sequence[str]
) -> Figure:
    """Draw (n_rows, n_columns, n_channels) as maps, with one colour scale per column."""
    bottom = 0.95 - len(rows) * _COLUMN
    figure, axes = _sheet(len(columns), bottom, 1.2)
    for column, title in enumerate(columns):
        extreme, x = float(np.abs(values_uv[:, column]).max()) or 1.0, column * _COLUMN
        limits = (0 if values_uv.min() >= 0 else -extreme, extreme)
        for row, field_uv in enumerate(values_uv[:, column]):
            _draw_map(axes, field_uv, info, limits, x, -row * _COLUMN)
        axes.text(x, 1.25, plot_text(title), size=9, ha="center", va="bottom")
        bar = x - 0.7, x + 0.7, bottom, bottom + 0.13
        axes.imshow([np.linspace(*limits, 64)], axes.images[-1].get_cmap(), extent=bar)
        low, high = (f"{limit:.3g}".replace("-", "−") for limit in limits)
        axes.text(x, bottom - 0.08, f"{low} to {high} µV", size=7, ha="center", va="top")
    for row, title in enumerate(rows):
        axes.text(-1.2, -row * _COLUMN, plot_text(title), size=9, ha="right", va="center")
    return figure


def _sheet(n_columns: int, bottom: float, top: float) -> tuple[Figure, Axes]:
    """Return one axes for many heads, of which the first lies at (0, 0) and has the radius 1."""
    width = n_columns * _COLUMN
    figure = Figure(figsize=(width * _RADIUS_IN, (top - bottom) * _RADIUS_IN))
    axes = figure.add_axes((0, 0, 1, 1), xticks=[], yticks=[], frame_on=False)
    axes.set(xlim=(-_COLUMN / 2, width - _COLUMN / 2), ylim=(bottom, top))
    return figure, axes


def _draw_map(
    axes: Axes,
    values: FloatArray,
    info: mne.Info,
    limits: tuple[float, float] | None,
    x: float,
    y: float,
) -> None:
    earlier, view = set(axes.get_children()), axes.axis()
    image = figures.draw_map(axes, values, info, limits)
    axes.axis(view)
    moved = Affine2D().translate(x, y) + axes.transData
    for artist in set(axes.get_children()) - earlier:
        artist.set_transform(moved)
    if image:
        image.set_clip_path(Circle((0, 0), 1, transform=moved))
