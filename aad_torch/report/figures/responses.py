"""Figures of response functions, of what each feature adds, and of scores with fewer channels."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from aad_torch.channels import find_channel, no_such_channel, standard_name
from aad_torch.report.figures.parts import boxes, legend_below, log_axis, panels, thin_lines
from aad_torch.report.figures.scalp import draw_scalp, ring_channel
from aad_torch.report.figures.style import GREY, SEQUENTIAL, Drawing, colour, new_figure, short
from aad_torch.report.responses import channel_curve, channel_shares, feature_names, whole_gains
from aad_torch.report.scores import select
from aad_torch.report.wording import score_label
from aad_torch.results.results import RunFolder
from aad_torch.stats.chance import LEVEL
from aad_torch.stats.peaks import highest_peaks, rms, trimmed_mean

_MOST_ROWS = 6
_MOST_LABELS = 2
_CHANNELS_MAPPED = 8
_CUSTOMARY = ("Fz", "FCz", "Cz")  # whose polarity readers know


def response_functions(run: RunFolder, channel: str | None = None) -> Iterator[Drawing]:
    """Draw a row for each feature: the talkers, the levels of each label, and a scalp map."""
    if (table := run.table("trf")).empty:
        return
    clusters = run.table("trf_clusters")
    labels = [label for label in table["label"].unique() if label][:_MOST_LABELS]
    rows = list(table.groupby(["variant", "feature"], sort=False))[:_MOST_ROWS]
    size = (4.2 + 2.6 * len(labels) + 1.6, 0.8 + 1.9 * len(rows))
    widths = [2.6] * (1 + len(labels)) + [1]
    figure, axes = new_figure(len(rows), 2 + len(labels), size, width_ratios=widths)
    for (*curves, head), ((variant, feature), own) in zip(axes, rows, strict=True):
        overall = select(own, talker="attended", label="")
        each = overall.pivot_table("value", "subject", ["channel", "lag_s"], sort=False)
        mean = pd.Series(trimmed_mean(each.to_numpy()), each.columns).unstack()
        power = rms(mean.to_numpy())
        peak = next(iter(highest_peaks(power, 1)), None)
        sizes = mean.abs().max(axis=1) if peak is None else mean.iloc[:, peak].abs()
        drawn = _channel_to_draw(sizes, channel)
        own, tests = select(own, channel=drawn), clusters
        if not tests.empty:
            tests = select(tests, variant=variant, feature=feature)
        n_drawn = 0
        for ax, label in zip(curves, ["", *labels], strict=True):
            shown = select(own, label=label, talker="attended") if label else select(own, label="")
            lines = dict(list(shown.groupby("level" if label else "talker", sort=True)))
            _draw_bands(ax, lines, n_drawn)
            n_drawn += len(lines) if label else 2
            if not tests.empty:
                family = select(tests, family=label) if label else select(tests, a="attended", b="")
                _mark_clusters(ax, family)
            ax.sharey(curves[0])
            ax.set_title(f"By {short(label)}" if label else "", loc="right", size=9)
        name = short(feature_names(own).iloc[0])
        curves[0].set_title(f"{name} at {short(drawn)}", loc="left")
        curves[0].set_ylabel("EEG per SD of the feature")
        if peak is None:
            head.set_axis_off()
        else:
            figure.colorbar(draw_scalp(head, list(mean.index), mean.iloc[:, peak]), shrink=0.6)
            ring_channel(head, drawn)
            head.set_title(f"{1000 * mean.columns[peak]:z.0f} ms", size=9)
    for ax in axes[-1, :-1]:
        ax.set_xlabel("Lag of EEG after sound (ms)")
    legend_below(figure)
    caption = (
        "Response functions, as the mean over listeners with its 95 % interval. The scalp map "
        "shows the largest peak of a mean without the outer fifths, and the curves are from the "
        "ringed channel. A bar marks the lags at which, in some channels, the "
        "response to attended speech differs significantly from zero, or the levels differ."
    )
    yield "trf", caption, figure


def _channel_to_draw(sizes: pd.Series, asked: str | None) -> str:
    """Take the strongest customary channel, unless another's response is over twice as large."""
    if asked is not None:
        if (row := find_channel(str(asked), list(sizes.index))) is None:
            raise no_such_channel("The run", [str(asked)], list(sizes.index))
        return sizes.index[row]
    is_customary = sizes.index.map(standard_name).isin(_CUSTOMARY)
    return (sizes * np.where(is_customary, 2, 1)).idxmax()


def _draw_bands(ax: Axes, lines: Mapping[str, pd.DataFrame], first_colour: int) -> None:
    for index, (name, rows) in enumerate(lines.items(), first_colour):
        values = rows.pivot_table("value", "subject", "lag_s")
        lags_ms, mean = 1000 * values.columns.to_numpy(), values.mean()
        ax.plot(lags_ms, mean, color=colour(index), lw=1.6, label=short(name))
        if len(values) > 1:
            reach = values.sem() * special.stdtrit(len(values) - 1, 1 - LEVEL / 2)
            ax.fill_between(lags_ms, mean - reach, mean + reach, fc=colour(index), alpha=0.2)
    ax.axhline(0, color=GREY, lw=0.6)
    ax.axvline(0, color=GREY, lw=0.6)
    ax.margins(x=0, y=0.12)


def _mark_clusters(ax: Axes, clusters: pd.DataFrame) -> None:
    for cluster in clusters[clusters["p_adjusted"] < LEVEL].itertuples():
        lags_ms, along = [1000 * cluster.start_s, 1000 * cluster.stop_s], ax.get_xaxis_transform()
        ax.plot(lags_ms, [0.03] * 2, "k", lw=2.5, transform=along, label="significant cluster")


def feature_gains(run: RunFolder) -> Iterator[Drawing]:
    if (gains := run.table("feature_gains")).empty:
        return
    gains = whole_gains(gains)
    names = feature_names(gains)
    figure, (ax,) = panels(1, (max(3.2, 1.1 * names.nunique()), 3.2))
    boxes(ax, dict(list(gains["gain"].groupby(names, sort=False))), "each listener")
    ax.axhline(0, color=GREY, lw=0.7)
    ax.set_ylabel("Gain in Pearson's r")
    legend_below(figure)
    yield "feature_gains", "How much each feature improves the prediction of test data.", figure


def fewer_channels(run: RunFolder) -> Iterator[Drawing]:
    if (counts := run.table("channel_counts")).empty:
        return
    curve, chosen = channel_curve(counts), run.table("chosen_channels")
    first = curve.iloc[0]
    values = curve.pivot_table("value", "subject", "n_channels")
    values = values * (100 if first["metric"] == "accuracy" else 1)
    figure, ((ax, head),) = new_figure(1, 2, (7.0, 3.3), width_ratios=[2, 1])
    thin_lines(ax, values.columns, values, "each listener")
    ax.plot(values.columns, values.mean(), "o-", color=colour(0), lw=1.8, ms=4, label="mean")
    log_axis(ax, values.columns)
    ax.set(xlabel="Channels", ylabel=score_label(first["metric"], "", first["window_s"]))
    n_mapped = min(_CHANNELS_MAPPED, int(chosen["rank"].max()))
    channels = list(dict.fromkeys([*run.table("response")["channel"], *chosen["channel"]]))
    shares = 100 * channel_shares(chosen, n_mapped).reindex(channels).fillna(0)
    image = draw_scalp(head, channels, shares, (0, np.max(shares)), SEQUENTIAL)
    figure.colorbar(image, label="Share of models (%)", shrink=0.6)
    head.set_title(f"Among the first {n_mapped}", size=9)
    legend_below(figure)
    caption = "The test score against the number of channels, and how often each was chosen."
    yield "fewer_channels", caption, figure
