"""The figures of `compare`: each listener's score at each level of a label."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from aad_torch.errors import InputError
from aad_torch.report.figures.parts import legend_below, panels
from aad_torch.report.figures.style import GREY, Drawing, colour, marker, short, wrapped
from aad_torch.report.labels.text import featured_score
from aad_torch.report.scores import SCORE, select
from aad_torch.report.wording import metric, score_label
from aad_torch.results.results import RunFolder
from aad_torch.stats.factors import number_of

_MOST_PANELS = 9
_MOST_TICKS = 8
_DODGE = 0.3  # of the step between two levels, which the groups share


def scores_by_level(run: RunFolder, window_s: float | None = None) -> Iterator[Drawing]:
    """Draw a panel for each label, and one for each two labels together."""
    if (listeners := run.table("listener_levels")).empty:
        return
    if window_s is not None:
        if window_s not in (lengths := list(listeners["window_s"].dropna().unique())):
            choices = ", ".join(f"{length:g}" for length in lengths) or "none, so leave it out"
            raise InputError(f"window_s is {window_s!r}. The run has these: {choices}.")
        listeners = select(listeners, window_s=window_s)
    listeners = featured_score(listeners)
    score = listeners[SCORE].iloc[0].to_dict()
    summary = select(run.table("levels"), **score)
    views = list(listeners.groupby(["label", "by_label"], sort=False))[:_MOST_PANELS]
    figure, axes = panels(len(views), (3.2, 3.2), sharey=True)
    shades: dict[str, int] = {"": 0}
    for ax, ((label, by_label), rows) in zip(axes, views, strict=True):
        _draw(ax, rows, select(summary, label=label, by_label=by_label), shades)
        ax.set_xlabel(short(label))
    for ax in axes[::3]:
        ax.set_ylabel(wrapped(score_label(*score.values()), 36))
    axes[0].plot([], [], "o", color=GREY, ms=3, mew=0, alpha=0.5, label="each listener")
    if not summary.empty and listeners["level"].nunique() <= _MOST_TICKS:
        axes[0].plot([], [], "o", color=GREY, ms=6, label="mean, with its 95 % interval")
    legend_below(figure)
    caption = (
        "Scores by level. Faint dots are listeners, and lines join one listener's levels. Large "
        "marks are means, with 95 % intervals. A label with many values has a fitted line instead."
    )
    yield "comparisons", caption, figure


def _draw(ax: Axes, rows: pd.DataFrame, summary: pd.DataFrame, shades: dict[str, int]) -> None:
    scale, levels = metric(rows["metric"].iloc[0]).scale, list(rows["level"].unique())
    numbers = np.array([number_of(level) for level in levels])
    is_numeric = np.isfinite(numbers).all() and len(levels) > 2
    places = pd.Series(numbers if is_numeric else np.arange(len(levels), dtype=float), levels)
    step = np.diff(places).min() if len(levels) > 1 else 1
    groups = rows.groupby("by_level", sort=False)
    for i, (group, own) in enumerate(groups):
        name = f"{short(own['by_label'].iloc[0])}: {short(group)}" if group else ""
        shade = shades.setdefault(name, len(shades))
        look: dict[str, Any] = {"color": colour(shade), "marker": marker(shade)}
        x = places + _DODGE * step * ((i + 0.5) / groups.ngroups - 0.5)
        # One artist holds all listeners, with a gap after each.
        gaps = own.drop_duplicates("subject").assign(value=np.nan)
        lines = pd.concat([own, gaps]).sort_values("subject", kind="stable")
        faint: dict[str, Any] = {"lw": 0.6, "ms": 3, "mew": 0, "alpha": 0.4}
        # Listeners stand a little aside, or the interval would hide them.
        aside = 0 if is_numeric else 0.05 + 0.01 * (pd.factorize(lines["subject"])[0] % 6)
        ax.plot(x[lines["level"]].to_numpy() + aside, scale * lines["value"], **look, **faint)
        means = select(summary, by_level=group)
        if is_numeric and len(levels) > _MOST_TICKS:
            ax.plot([], [], label=name or None, **look)
            if own["level"].nunique() > 1:
                line = np.polyfit(x[own["level"]], scale * own["value"], 1)
                ends = x[own["level"]].agg(["min", "max"])
                ax.plot(ends, np.polyval(line, ends), color=look["color"], lw=1.8)
            continue
        points = x[means["level"]].to_numpy(), scale * means["mean"]
        reach = scale * means[["ci_low", "ci_high"]].sub(means["mean"], axis=0).abs().to_numpy().T
        ax.errorbar(*points, reach, ls="", lw=1.8, ms=6, capsize=3, label=name or None, **look)
    if not is_numeric or len(levels) <= _MOST_TICKS:
        turned = 90 if len(levels) > 4 and not is_numeric else 0
        ax.set_xticks(places, [wrapped(level, 12) for level in levels], rotation=turned)
    ax.set_xlim(places.min() - step / 2, places.max() + step / 2)
