"""Tables and sentences on response functions, on what each feature adds, and on fewer channels."""

from collections.abc import Iterator

import pandas as pd

from aad_torch.report.scores import featured_window, select
from aad_torch.report.table import MISSING, Table
from aad_torch.report.wording import metric, p_value, score_label
from aad_torch.results.results import RunFolder
from aad_torch.stats.chance import LEVEL

_MOST_CHANNELS_NAMED = 8


def feature_tests(gains: pd.DataFrame) -> pd.DataFrame:
    """Test across listeners whether each feature's held-out gain in Pearson's r is above zero.

    The test is one-sided: a feature that holds nothing costs a little, which is no finding.
    """
    from aad_torch.stats.contrasts import mean_contrast
    from aad_torch.stats.paired import adjust_holm

    rows = []
    for (variant, feature), own in whole_gains(gains).groupby(["variant", "feature"], sort=False):
        row = {"variant": variant, "feature": feature, "n": len(own), "gain": own["gain"].mean()}
        if test := mean_contrast([own["gain"].to_numpy()], [1]):
            row |= {"ci_low": test.ci_low, "ci_high": test.ci_high, "d_z": test.effect_size}
            row |= {"t": test.statistic, "p": test.p / 2 if test.statistic > 0 else 1 - test.p / 2}
        rows.append(row)
    columns = ["variant", "feature", "n", "gain", "ci_low", "ci_high", "d_z", "t", "p"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(p_adjusted=adjust_holm(table["p"]))


def whole_gains(gains: pd.DataFrame) -> pd.DataFrame:
    """Keep the gains in Pearson's r over whole segments."""
    return gains[(gains["metric"] == "pearson") & gains["window_s"].isna()]


def channel_curve(counts: pd.DataFrame) -> pd.DataFrame:
    """Keep the one score that is shown against the number of channels."""
    counts = select(counts, variant=counts["variant"].iloc[0])
    if (counts["metric"] == "accuracy").any():
        counts = select(counts, metric="accuracy")
        return counts[counts["window_s"] == featured_window(counts)]
    return counts[(counts["metric"] == counts["metric"].iloc[0]) & counts["window_s"].isna()]


def channel_shares(chosen: pd.DataFrame, n_channels: int) -> pd.Series:
    """How often each channel is among a model's first `n_channels`, the most frequent first."""
    chosen = select(chosen, variant=chosen["variant"].iloc[0])
    first = chosen[chosen["rank"] <= n_channels]
    return first["channel"].value_counts() / (chosen["rank"] == 1).sum()


def response_summaries(run: RunFolder) -> Iterator[Table]:
    """Make the printed tables, as far as the run has their numbers."""
    for name, make in (
        ("feature_tests", _gain_table),
        ("trf_peaks", _peak_table),
        ("trf_clusters", _cluster_table),
    ):
        if not (table := run.table(name)).empty:
            cells, caption, n_labels = make(table)
            yield Table.of(caption, cells, n_labels)
    if not (counts := run.table("channel_counts")).empty:
        yield _channel_table(channel_curve(counts), run.table("chosen_channels"))


def feature_names(table: pd.DataFrame) -> pd.Series:
    """Name each row's feature, behind its variant if it has one."""
    return (table["variant"] + ", " + table["feature"]).str.removeprefix(", ")


def _gain_table(tests: pd.DataFrame) -> tuple[pd.DataFrame, str, int]:
    intervals = zip(tests["ci_low"], tests["ci_high"], strict=True)
    cells = {
        "Feature": feature_names(tests),
        "Gain in r": tests["gain"].map("{:z.4f}".format),
        "95 % interval": [f"{a:z.4f} to {b:z.4f}" if a == a else MISSING for a, b in intervals],
        "n": tests["n"],
        "p": tests["p"].map(p_value),
        "Adjusted p": tests["p_adjusted"].map(p_value),
    }
    caption = (
        "How much each feature improves the prediction of test data, with one-sided t-tests "
        "across listeners, adjusted by Holm's method"
    )
    return pd.DataFrame(cells), caption, 1


def _peak_table(peaks: pd.DataFrame) -> tuple[pd.DataFrame, str, int]:
    """List every peak of all recordings, and each feature's largest by the levels of each label."""
    peaks = peaks.assign(name=feature_names(peaks))
    is_overall, is_attended = peaks["label"] == "", peaks["talker"] == "attended"
    sizes = peaks[is_overall & is_attended].groupby(["name", "peak"])["amplitude"].mean()
    is_largest = pd.MultiIndex.from_frame(peaks[["name", "peak"]]).isin(
        sizes.groupby("name").idxmax()
    )
    shown = peaks[is_overall | (is_attended & is_largest)]
    rows = [
        {
            "Feature": name,
            "Speech": f"{label}: {level}" if label else talker,
            "Peak (ms)": f"{1000 * own['group_latency_s'].iloc[0]:.0f}",
            "Listeners' latency (ms)": _mean_and_sd(1000 * own["latency_s"], ".0f"),
            "Amplitude": _mean_and_sd(own["amplitude"], ".2g"),
        }
        for name, feature in shown.groupby("name", sort=False)
        for (label, level, talker, _), own in feature.groupby(["label", "level", "talker", "peak"])
    ]
    caption = (
        "Peaks of the response functions, mean ± SD over listeners. An amplitude is the size of "
        "the whole scalp map, in the EEG's unit for one SD of the feature"
    )
    return pd.DataFrame(rows), caption, 2


def _mean_and_sd(values: pd.Series, form: str) -> str:
    known = values.dropna()
    if len(known) < 2:
        return f"{known.iloc[0]:{form}}" if len(known) else MISSING
    return f"{known.mean():{form}} ± {known.std():{form}}"


def _cluster_table(clusters: pd.DataFrame) -> tuple[pd.DataFrame, str, int]:
    is_first = ~clusters.duplicated(["variant", "family", "feature", "a", "b"])
    shown = clusters[is_first | (clusters["p_adjusted"] < LEVEL)]
    spans = zip(1000 * shown["start_s"], 1000 * shown["stop_s"], strict=True)
    cells = {
        "Feature": feature_names(shown),
        "Test": [f"{a} against {b or 'zero'}" for a, b in zip(shown["a"], shown["b"], strict=True)],
        "Sign": [MISSING if mass != mass else "+" if mass > 0 else "−" for mass in shown["mass"]],
        "Lags (ms)": [f"{a:z.0f} to {b:z.0f}" if a == a else MISSING for a, b in spans],
        "Peak (ms)": [f"{1000 * lag:z.0f}" if lag == lag else MISSING for lag in shown["peak_s"]],
        "Channels": shown["n_channels"].fillna(0).astype(int),
        "p": shown["p"].map(p_value),
        "Adjusted p": shown["p_adjusted"].map(p_value),
    }
    caption = (
        "Cluster tests of the response functions. A test with no significant cluster shows its "
        "largest. + means that the first is higher. One difference often has a + and a − cluster, "
        "at the two poles of the scalp map"
    )
    return pd.DataFrame(cells), caption, 3


def _channel_table(curve: pd.DataFrame, chosen: pd.DataFrame) -> Table:
    first, rows = curve.iloc[0], []
    label, style = score_label(first["metric"], "", first["window_s"]), metric(first["metric"])
    for n_channels, values in curve.groupby("n_channels")["value"]:
        named = n_channels <= min(_MOST_CHANNELS_NAMED, chosen["rank"].max())
        usual = channel_shares(chosen, n_channels).index[:n_channels] if named else []
        rows.append([n_channels, ", ".join(usual) or MISSING, style.number(values.mean())])
    cells = pd.DataFrame(rows, columns=["Channels", "Chosen most often", label])
    return Table.of("Mean score with fewer channels, chosen in each fold's training data", cells, 2)
