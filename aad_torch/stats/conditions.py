"""Do component scores differ between listening conditions? Formulas 3 and 4 of Eqlimi et al."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from aad_torch.progress import progress
from aad_torch.stats.mixed_models import between_within_df, fit_model, indicators, tukey_contrasts

UNITS = ("recording", "channel")


def condition_contrasts(
    scores: pd.DataFrame, components: Sequence[str], factors: Sequence[str]
) -> pd.DataFrame:
    """Tukey's contrasts of each factor, within each level of the others, for each unit.

    `scores` has a row per recording and channel, with the columns subject, recording, channel,
    region, the `factors` and the `components`.
    """
    rows = {"recording": recording_means(scores, components, factors), "channel": scores}
    jobs = [
        {"unit": unit, "factor": factor, "within": within, "component": component, "rows": part}
        for unit in UNITS
        for factor, within, part in _subsets(rows[unit], factors)
        for component in components
    ]
    tables = []
    for job in progress(jobs, "Mixed models"):
        part = job.pop("rows")
        contrast = channel_contrasts if job["unit"] == "channel" else recording_contrasts
        table = contrast(part, job["component"], job["factor"])
        tables.append(table.assign(**job, n=len(part))[[*job, *table, "n"]])
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def channel_contrasts(rows: pd.DataFrame, response: str, factor: str) -> pd.DataFrame:
    """The paper's model, `response ~ factor + region + (1 | listener)`, on every channel."""
    predictors = indicators(rows[factor]).join(indicators(rows.region))
    fit = fit_model(rows[response], predictors, rows.subject, reml=True)
    return tukey_contrasts(fit, rows[factor], np.inf)


def recording_contrasts(rows: pd.DataFrame, response: str, factor: str) -> pd.DataFrame:
    """`response ~ factor + (1 | listener)`, with one row for each recording."""
    fit = fit_model(rows[response], indicators(rows[factor]), rows.subject, reml=True)
    return tukey_contrasts(fit, rows[factor], between_within_df(rows[factor], rows.subject))


def recording_means(
    scores: pd.DataFrame, components: Sequence[str], factors: Sequence[str]
) -> pd.DataFrame:
    """Each recording's mean over its channels."""
    keys = [scores[name] for name in ("subject", "recording", *factors)]
    return about_channel_means(scores, components).groupby(keys, dropna=False).mean().reset_index()


def about_channel_means(scores: pd.DataFrame, components: Sequence[str]) -> pd.DataFrame:
    """Scores less their channel's mean, so that losing a channel does not shift an average."""
    values = scores[list(components)]
    return values - values.groupby(scores.channel).transform("mean")


def _subsets(rows: pd.DataFrame, factors: Sequence[str]) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each factor, with the rows of each level of the others in which it varies."""
    rows = rows.dropna(subset=list(factors))
    for factor in factors:
        others = [other for other in factors if other != factor]
        for levels, part in rows.groupby(others) if others else [((), rows)]:
            if part[factor].nunique() > 1:
                yield factor, "/".join(levels), part
