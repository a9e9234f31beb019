"""Figures of correlations: by band, by stimulus and over the scalp."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.patches import Patch

from aad_torch.report.figures.parts import boxes, legend_below
from aad_torch.report.run import Run
from aad_torch.report.scalp import draw_scalp
from aad_torch.report.scores import featured_band, select
from aad_torch.report.style import GREY, Drawing, colour, new_figure, short, wrapped

_MOST_STIMULI = 100
_MOST_TYPES = 6
_BOXES = "Boxes give the median and quartiles."


def by_band(run: Run) -> Iterator[Drawing]:
    scores = select(run.table("results"), metric="pearson", window_s=np.nan).dropna(subset="value")
    if scores.empty:
        return
    bands = scores.groupby("variant", sort=False)
    figure, axes = new_figure(size=(max(4.0, 1.2 + 1.05 * bands.ngroups), 3.8))
    ax = axes[0, 0]
    boxes(ax, {band or "all": rows["value"] for band, rows in bands}, "listener")
    if (chance := bands["chance"].mean()).notna().any():
        places = np.arange(len(chance))
        ax.hlines(chance, places - 0.42, places + 0.42, colour(1), "--", label="chance")
    ax.axhline(0, color=GREY, lw=0.7, ls=":")
    has_bands = scores["variant"].ne("").any()
    ax.set(xlabel="Band" if has_bands else "Listeners", ylabel="Pearson r")
    legend_below(figure)
    caption = (
        f"Each listener's correlation{' in each band' if has_bands else ''}. {_BOXES} "
        "Chance is the listeners' mean 5 % significance level."
    )
    yield "bands", caption, figure


def by_stimulus(run: Run) -> Iterator[Drawing]:
    scores = featured_band(run.table("recordings"))
    if scores.empty or "stimulus" not in scores:
        return
    scores = scores.dropna(subset="value")
    n_stimuli = scores["stimulus"].nunique()
    if n_stimuli < 2:
        return
    kinds = scores.get("stimulus_type", pd.Series("", scores.index)).astype(str)
    scores = scores.assign(kind=kinds if kinds.nunique() <= _MOST_TYPES else "")
    commonest = scores["stimulus"].value_counts().index[:_MOST_STIMULI]
    kind_of = scores.groupby("stimulus")["kind"].first()[commonest]
    names = sorted(commonest, key=lambda name: (kind_of[name], _natural(name)))
    kind_names = sorted(kind_of.unique())

    figure, axes = new_figure(size=(max(5.6, 1 + 0.13 * len(names)), 4.4))
    ax = axes[0, 0]
    values = dict(iter(scores.groupby("stimulus")["value"]))
    shades = [kind_names.index(kind_of[name]) for name in names]
    boxes(ax, {name: values[name] for name in names}, "recording", shades)
    ax.tick_params("x", labelrotation=90, labelsize=7 if len(names) > 25 else 8)
    ax.axhline(0, color=GREY, lw=0.7, ls=":")
    ax.set(xlabel="Stimulus", ylabel="Pearson r")
    if len(kind_names) > 1:
        keys = [Patch(color=colour(i)) for i in range(len(kind_names))]
        labels = [short(kind or "other") for kind in kind_names]
        figure.legend(keys, labels, loc="outside upper center", ncols=3)
    band = f", in the {name} band" if (name := scores["variant"].iloc[0]) else ""
    shown = f" The {len(names)} most heard are shown." if len(names) < n_stimuli else ""
    yield "stimuli", f"Each recording's correlation by stimulus{band}. {_BOXES}{shown}", figure


def _natural(name: str) -> str:
    """A key that sorts podcast_2 before podcast_10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def forward_maps(run: Run) -> Iterator[Drawing]:
    scores = run.table("channels")
    if scores.empty:
        return
    if "stimulus_type" not in scores or scores["stimulus_type"].nunique() > _MOST_TYPES:
        scores = scores.assign(stimulus_type="")
    keys = ["stimulus_type", "variant", "channel"]
    listeners = scores.groupby([*keys, "subject"], sort=False)["value"].mean()
    means = listeners.groupby(keys, sort=False).mean().reset_index()
    kinds, bands = sorted(means["stimulus_type"].unique()), means["variant"].unique()
    size = (1.4 + max(2.6, 1.6 * len(bands)), 0.5 + max(2.3, 1.7 * len(kinds)))
    figure, axes = new_figure(len(kinds), len(bands), size)
    largest = np.nan_to_num(means["value"].abs().max()) or 1.0
    for (row, column), ax in np.ndenumerate(axes):
        rows = select(means, stimulus_type=kinds[row], variant=bands[column])
        if rows.empty:
            ax.set_axis_off()
            continue
        image = draw_scalp(ax, list(rows["channel"]), rows["value"], (-largest, largest))
        ax.set_title(wrapped(", ".join(filter(None, [str(kinds[row]), bands[column]])), 20), size=9)
    figure.colorbar(image, ax=axes, label="Pearson r", shrink=0.8)
    caption = "How well each channel's EEG is predicted from the stimulus, averaged over listeners."
    yield "scalp", caption, figure
