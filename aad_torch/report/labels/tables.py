"""The tables that `compare` adds to a run: scores by level, and their tests."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from aad_torch.errors import InputError
from aad_torch.report.derived import COLUMNS
from aad_torch.report.labels.recording_scores import listener_scores, recording_scores
from aad_torch.report.scores import SCORE
from aad_torch.report.wording import metric
from aad_torch.results.results import RunFolder
from aad_torch.stats.chance import LEVEL
from aad_torch.stats.comparisons import compare_levels
from aad_torch.stats.factors import Factor, factor_of
from aad_torch.stats.listener_means import ListenerMeans
from aad_torch.stats.paired import adjust_fdr

_MORE_COLUMNS = (
    "variant design mean_a mean_b se df_effect df effect effect_size effect_low effect_high"
)
_LEVEL = ["label", "level", "by_label", "by_level"]
_NUMBERS = {"window_s": float, "value": float, "weight": float}


def label_tables(run: RunFolder) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Make `comparisons`, `levels` and `listener_levels` from a run's `labels`, with any notes."""
    scores = recording_scores(run).astype(_NUMBERS)
    labels = run.table("labels")
    labels = labels[labels["recording"].isin(scores["recording"])]
    factors, notes = [], []
    for name in labels.columns.drop(["subject", "recording"]):
        try:
            factors.append(factor_of(labels[name], labels["subject"]))
        except InputError as error:  # the recordings of a level gave no score
            notes.append(str(error))
    strata = _classes(run, labels)
    jobs = [(scores, factors)]
    if between := [factor for factor in factors if not factor.within]:
        whole = listener_scores(run).merge(labels[["subject", "recording"]], on="subject")
        jobs.append((whole.assign(weight=1.0), between))
    tests: list[dict[str, Any]] = []
    levels = []
    for rows, asked in jobs:
        for key, own in rows.groupby(SCORE, sort=False, dropna=False) if asked else ():
            score = dict(zip(SCORE, key, strict=True))
            means = listener_means(own, labels, asked, strata)
            tests += [row | score for row in compare_levels(means, asked)]
            subjects = labels["subject"].unique()
            levels += [part.assign(**score) for part in _by_level(means, asked, subjects)]
    families = [f.name for f in factors] + [
        f"{a.name}:{b.name}" for a, b in combinations(factors, 2)
    ]
    if untested := [name for name in families if name not in {row["family"] for row in tests}]:
        notes.append(f"Too few listeners have the levels to test {', '.join(untested)}.")
    tables = {}
    if tests:
        table = pd.DataFrame(sorted(tests, key=lambda row: families.index(row["family"])))
        table = table.reindex(columns=[*COLUMNS, *_MORE_COLUMNS.split()]).assign(correction="fdr")
        table["p_adjusted"] = table.groupby("family")["p"].transform(adjust_fdr)
        earlier = run.table("comparisons")
        tables["comparisons"] = pd.concat([earlier, table]) if len(earlier) else table
    if levels:
        listeners = pd.concat(levels)[[*_LEVEL, *SCORE, "subject", "value"]]
        tables |= {"listener_levels": listeners, "levels": _across_listeners(listeners)}
    return tables, notes


def listener_means(
    scores: pd.DataFrame,
    labels: pd.DataFrame,
    factors: Sequence[Factor],
    classes: pd.Series | None = None,
) -> ListenerMeans:
    """Join one score's rows (recording, value, weight) with the labels of their recordings.

    `classes` gives each row of `labels` a further stratum.
    """
    rows = pd.Index(labels["recording"]).get_indexer(scores["recording"])
    values, weights = np.full((2, len(labels)), np.nan)
    values[rows], weights[rows] = scores["value"], scores["weight"]
    codes = {factor.name: factor.codes(labels[factor.name]) for factor in factors}
    strata = [factor.name for factor in factors if factor.within and factor.has_pairs]
    if classes is not None:
        codes[""] = pd.factorize(classes)[0]  # no label has an empty name
        strata.append("")
    return ListenerMeans(values, weights, pd.factorize(labels["subject"])[0], codes, strata)


def _classes(run: RunFolder, labels: pd.DataFrame) -> pd.Series | None:
    """Active and passive listening count alike in task=absolute, however much there is of each."""
    if run.info.get("task") != "absolute":
        return None
    return labels["recording"].map(run.table("windows").groupby("recording")["active"].first())


def _by_level(
    means: ListenerMeans, factors: Sequence[Factor], subjects: Sequence[str]
) -> Iterator[pd.DataFrame]:
    """Each listener's mean at each level, and at each level of two labels together."""
    crossed = [
        sorted(both, key=lambda factor: (factor.has_pairs, not factor.within))
        for both in combinations(factors, 2)
        if any(factor.has_pairs for factor in both)
    ]
    for first, *second in [[factor] for factor in factors] + crossed:
        values = means.by_level(first, *second)
        if not any(factor.within for factor in (first, *second)):
            values = np.where(np.isfinite(values).T, means.effects([]), np.nan).T
        for axis, factor in enumerate((first, *second), 1):
            if not factor.within:
                np.moveaxis(values, axis, 1)[means.level_of_listeners(factor) < 0] = np.nan
        *places, listeners = np.nonzero(np.isfinite(np.moveaxis(values, 0, -1)))
        columns = {"label": first.name, "level": np.array(first.levels)[places[0]]}
        columns |= {"by_label": "", "by_level": ""}
        if second:
            columns |= {
                "by_label": second[0].name,
                "by_level": np.array(second[0].levels)[places[1]],
            }
        own = {"subject": np.asarray(subjects)[listeners], "value": values[listeners, *places]}
        yield pd.DataFrame(columns | own)


def _across_listeners(listeners: pd.DataFrame) -> pd.DataFrame:
    groups = listeners.groupby([*_LEVEL, *SCORE], sort=False, dropna=False)["value"]
    table = groups.agg(n_listeners="size", mean="mean", sd="std", median="median").reset_index()
    n = table["n_listeners"]
    reach = special.stdtrit(n - 1, 1 - LEVEL / 2) * table["sd"] / np.sqrt(n)
    ends = pd.DataFrame({"ci_low": table["mean"] - reach, "ci_high": table["mean"] + reach})
    is_share = table["metric"].map(lambda name: metric(name).unit == "%")
    ends[is_share] = ends[is_share].clip(0, 1)
    return table.join(ends)
