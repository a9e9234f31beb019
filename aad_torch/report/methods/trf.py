"""Sentences on the temporal response functions, their peaks and their cluster tests."""

from collections.abc import Iterator

from aad_torch.report.methods.models import AUTO_GRID
from aad_torch.report.methods.phrases import group, listed
from aad_torch.report.references import cite
from aad_torch.results.results import RunFolder

_FAMILIES = {"zero": "against zero", "attention": "between attended and ignored speech"}


def trf_sentences(run: RunFolder) -> Iterator[str]:
    if "trf" not in run.table_names:
        return
    trf = {"tmin": -0.1, "tmax": 0.5, "margin_s": 0.1, "n_permutations": 1000, **group(run, "trf")}
    first, last, margin = (1000 * trf[key] for key in ("tmin", "tmax", "margin_s"))
    yield (
        f"Temporal response functions, or TRFs {cite('crosse2016')}, were fitted to all of each "
        "listener's unscaled EEG by ridge regression, with all features and talkers in one model "
        f"and each feature scaled to unit variance. Lags from {first - margin:g} to "
        f"{last + margin:g} ms were fitted, and those from {first:g} to {last:g} ms were analysed."
    )
    chosen = [
        " in ".join(filter(None, [f"{row.alpha:.3g}", row.variant]))
        for row in run.table("trf_penalties").drop_duplicates("variant").itertuples()
    ]
    if (recipe := group(run, "preprocess")).get("choose") and recipe.get("views"):
        yield f"They were fitted in the band called {[*recipe['views']][-1]}."
    if trf.get("alpha") is None:
        yield (
            f"Each listener's λ was chosen among {AUTO_GRID}, by the squared error in five-fold "
            "cross-validation. Since a group's mean has less noise, their median was divided by "
            "the number of listeners, or by ten at most. It served for all, so that amplitudes can "
            "be compared."
        )
    yield f"The common λ was {listed(chosen)} times each feature's mean diagonal of XᵀX."
    if "trf_peaks" in run.table_names:
        yield (
            "Up to three peaks were found in the RMS over channels of the attended TRF's "
            "20 % trimmed mean over listeners. Each "
            "listener's TRF was projected on the other listeners' scalp map at such a peak. Its "
            "amplitude was read at the group's latency, and its own latency was that of its "
            "maximum within 40 ms of there."
        )
    if not (clusters := run.table("trf_clusters")).empty:
        tests = (
            _FAMILIES.get(family, f"between the levels of {family}")
            for family in clusters["family"].unique()
        )
        yield (
            f"The TRFs were tested {listed(tests)}, by two-sided cluster permutation tests over "
            f"channels and lags {cite('maris2007')} in MNE-Python {cite('gramfort2013')}, with "
            f"listeners as the unit and up to {trf['n_permutations']} permutations. Points with "
            "p < 0.05 in a one-sample, paired or Welch's t-test formed clusters, whose statistic "
            "was the sum of t. Electrodes were neighbours within 1.6 times the median distance to "
            "the nearest one. The p-values got Bonferroni's adjustment among tests of one kind."
        )
