"""Scalp maps. MNE's go through pyplot, which would pick a window system in mid-session."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from online.scalp import scalp_weights
from p3core.arrays import FloatArray

_FEWEST_TO_INTERPOLATE = 8
_OUTLINE: dict[str, Any] = {"color": "#1d2733", "linewidth": 1.2}


def scalp_figure(positions: FloatArray, maps: Sequence[tuple[str, FloatArray]]) -> Figure | None:
    """Draw titled (n_channels,) µV values on one scale; None if no placed channel has a value."""
    values_uv = np.array([values_uv for _, values_uv in maps]).reshape(len(maps), len(positions))
    is_shown = np.isfinite(positions).all(axis=1) & np.isfinite(values_uv).all(axis=0)
    if not len(maps) or not is_shown.any():
        return None
    limit_uv = max(float(np.abs(values_uv[:, is_shown]).max()), 0.01)
    colours = ScalarMappable(Normalize(-limit_uv, limit_uv), "RdBu_r")
    size_in = min(2.4, 10 / len(maps))
    figure = Figure(figsize=(size_in * len(maps) + 0.8, size_in))
    share = size_in / figure.get_figwidth()
    for index, (title, map_uv) in enumerate(maps):
        axes = figure.add_axes((index * share, 0, share, 1))
        _draw_head(axes, positions[is_shown], map_uv[is_shown], colours)
        axes.set_title(title, y=1.0, fontsize=11 if len(maps) < 5 else 8)
    bar = figure.add_axes((len(maps) * share + 0.05 * share, 0.15, 0.06 * share, 0.7))
    figure.colorbar(colours, cax=bar, label="µV")
    return figure


def _draw_head(axes: Axes, xy: FloatArray, values_uv: FloatArray, colours: ScalarMappable) -> None:
    reach = max(float(np.hypot(*xy.T).max()) * 1.03, 1.0)
    style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm}
    # A few electrodes, or a line of them, say nothing about the scalp between and beside them.
    if len(xy) >= _FEWEST_TO_INTERPOLATE and np.linalg.eigvalsh(np.cov(xy.T))[0] > 0.01:
        map_uv, extent = scalp_weights(xy / reach) @ values_uv, (-reach, reach, -reach, reach)
        image = axes.imshow(map_uv, origin="upper", extent=extent, interpolation="bicubic", **style)
        image.set_clip_path(Circle((0, 0), reach, transform=axes.transData))
        axes.plot(*xy.T, ".", color=_OUTLINE["color"], markersize=2.5)
    else:
        axes.scatter(
            xy[:, 0], xy[:, 1], c=values_uv, s=170, edgecolors=_OUTLINE["color"], zorder=3, **style
        )
    angles = np.linspace(0, 2 * np.pi, 90)
    axes.plot(np.cos(angles), np.sin(angles), **_OUTLINE)
    axes.plot([-0.14, 0, 0.14], [0.99, 1.15, 0.99], **_OUTLINE)
    edge = max(reach, 1.15) * 1.05
    axes.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    axes.set_axis_off()
