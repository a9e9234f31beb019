"""Values per channel as a map of the scalp. MNE's own maps would load pyplot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Circle
from numpy.typing import ArrayLike
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from aad_torch.channels import positions
from aad_torch.report.figures.style import DIVERGING

_PIXELS = 64
_FEWEST_TO_INTERPOLATE = 8
_REACH = 0.5  # in head radii: scalp farther than this from every electrode stays blank


def draw_scalp(
    ax: Axes,
    channels: Sequence[str],
    values: ArrayLike,
    vlim: tuple[float, float] | None = None,
    cmap: str | None = None,
) -> ScalarMappable:
    """Draw the head from above, nose up, and return the image for a colour bar.

    The scale is symmetric about zero by default. Channels with no value or no known place are
    left out, a few channels are drawn as dots, and if none has a place they form a strip.
    """
    data = np.asarray(values, dtype=float)
    finite = np.isfinite(data)
    if vlim is None:
        largest = float(np.abs(data[finite]).max(initial=0)) or 1.0
        vlim = (-largest, largest)
    colours: dict[str, Any] = {"cmap": cmap or DIVERGING, "vmin": vlim[0], "vmax": vlim[1]}
    places = _from_above(positions(channels))
    known = np.isfinite(places).all(axis=1)
    if not known.any():
        return _draw_strip(ax, data, colours)

    # Two names for one place, such as T3 and T7, would make the interpolation singular.
    places, first = np.unique(places[known & finite], axis=0, return_index=True)
    data = data[known & finite][first]
    radius = max(1.0, np.hypot(*places.T).max(initial=0) + 0.05)
    head = _draw_head(ax, radius)
    if len(data) < _FEWEST_TO_INTERPOLATE or np.linalg.matrix_rank(places - places[0], 1e-3) < 2:
        x, y = places.T
        return ax.scatter(x, y, c=data, s=60, edgecolors="k", linewidths=0.5, **colours)

    extent = (-radius, radius, -radius, radius)
    surface = _interpolate(places, data, radius)
    image = ax.imshow(surface, extent=extent, origin="lower", interpolation="bilinear", **colours)
    image.set_clip_path(head)
    ax.plot(*places.T, "k.", markersize=1)
    return image


def ring_channel(ax: Axes, channel: str) -> None:
    """Mark a channel on a map, if it has a known place."""
    ax.plot(*_from_above(positions([channel])).T, "o", mfc="none", mec="k", ms=6)


def _from_above(places: np.ndarray) -> np.ndarray:
    """The azimuthal equidistant projection, with the equator on the unit circle."""
    x, y, z = places.T
    distance, angle = np.arccos(z.clip(-1, 1)) / (np.pi / 2), np.arctan2(y, x)
    return np.column_stack([distance * np.cos(angle), distance * np.sin(angle)])


def _interpolate(places: np.ndarray, data: np.ndarray, radius: float) -> np.ndarray:
    axis = np.linspace(-radius, radius, _PIXELS)
    pixels = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    surface = RBFInterpolator(places, data)(pixels).clip(data.min(), data.max())
    surface[KDTree(places).query(pixels)[0] > _REACH * radius] = np.nan
    return surface.reshape(_PIXELS, _PIXELS)


def _draw_head(ax: Axes, radius: float) -> Circle:
    head = Circle((0, 0), radius, fill=False, linewidth=0.8, zorder=3)
    ax.add_patch(head)
    nose = radius * np.array([[-0.12, 0, 0.12], [0.993, 1.12, 0.993]])
    ax.plot(*nose, color="k", linewidth=0.8)
    ax.set(xlim=(-1.1 * radius, 1.1 * radius), ylim=(-1.1 * radius, 1.15 * radius), aspect="equal")
    ax.set_axis_off()
    return head


def _draw_strip(ax: Axes, data: np.ndarray, colours: dict[str, Any]) -> ScalarMappable:
    extent = (0.5, len(data) + 0.5, 0, 1)
    image = ax.imshow(data[None], extent=extent, aspect="auto", interpolation="nearest", **colours)
    ax.set(xticks=sorted({1, len(data)}), yticks=[], xlabel="Channel")
    ax.set_box_aspect(0.4)
    return image
