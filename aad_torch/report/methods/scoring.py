"""Sentences on each task: what was scored, and how its chance level was found."""

from collections.abc import Callable, Iterator

import numpy as np

from aad_torch.report.methods.networks import scores_candidates
from aad_torch.report.methods.phrases import Settings, group, listed, numbers, options
from aad_torch.report.references import cite
from aad_torch.report.scores import is_smoothed, select
from aad_torch.report.wording import count
from aad_torch.results.results import RunFolder

_CORRELATIONS = {"pearson": "Pearson's r", "spearman": "Spearman's ρ"}
_SPECTRA = {"welch": "Welch's method", "multitaper": "seven Slepian tapers"}
_CHANCE = "A listener's chance level was the 95th percentile of"


def scoring_sentences(run: RunFolder) -> Iterator[str]:
    name, task = run.info.get("task", ""), group(run, "task")
    if name in _TASKS:
        yield from _TASKS[name](run, task)
    elif name:
        yield f"The task was {task.get('_target_', name)}{options(task)}."


def _regression(run: RunFolder, task: Settings) -> Iterator[str]:
    if run.info["task"] == "encoding":
        chosen = task.get("channels")
        channels = listed(np.ravel(chosen)) if chosen else "all channels"
        signals = f"the predicted and the recorded EEG, averaged over {channels}"
    else:
        signals = "the reconstructed and the actual stimulus"
    yield (
        f"The scores were Pearson's r and Spearman's ρ between {signals}. They were computed in "
        "each test segment, averaged by length within each recording, and then averaged over each "
        "listener's recordings."
    )
    if run.table("results")["window_s"].notna().any():
        first = f", in the first {n} of each segment" if (n := task.get("max_windows")) else ""
        alone = ", each shown to the model alone" if task.get("isolate_windows") else ""
        yield f"Pearson's r was also computed in {_windows(run, task)}{first}{alone}."
    if n_shifts := task.get("n_shifts"):
        yield f"{_CHANCE} the same score after {_shifts(n_shifts, 'one signal')}."
        yield from _widening(run, "1")
    if task.get("pooled_null"):
        yield "Where the null scores of single recordings gave a higher level, that was used."


def _match_mismatch(run: RunFolder, task: Settings) -> Iterator[str]:
    imposters = count(task.get("n_candidates", 2) - 1, "imposter")
    yield (
        f"In {_windows(run, task)}, the model told the matching speech from {imposters} "
        f"{cite('decheveigne2021')}."
    )
    if "gap_s" in task:
        at_end = "wrapping round at" if task.get("wrap") else "and none ran past"
        yield (
            f"An imposter came from the same speech. It started {task['gap_s']:g} s after the "
            f"candidate before it ended, {at_end} the end of the test segment."
        )
    if task.get("arbitrary"):
        yield "The test was repeated with imposters from arbitrary places."
    baseline = task.get("baseline", False)
    yield from _decisions(run, task, not task.get("wrap") if baseline is None else baseline)


def _selective(run: RunFolder, task: Settings) -> Iterator[str]:
    yield (
        f"In {_windows(run, task)}, the candidates were the talkers, and the right one was "
        "whoever was attended at the window's end."
    )
    yield from _decisions(run, task, task.get("baseline", False))
    results = run.table("results")
    for step_s in results.loc[is_smoothed(results["variant"]), "window_s"].unique():
        yield (
            f"A hidden Markov model with one state for each talker {cite('heintz2025')} smoothed "
            f"the scores of {step_s:g} s windows, both causally and offline. It was fitted to "
            "held-out training data, and its chance level always came from circular shifts."
        )
    if not select(results, metric="mesd_s").empty:
        yield (
            "Each listener's accuracies were summarised as the minimal expected switch duration "
            f"{cite('geirnaert2020')}, with a confidence level of 0.8, a comfort level of 0.65 "
            "and at least five states."
        )


def _absolute(run: RunFolder, task: Settings) -> Iterator[str]:
    yield (
        f"In {_windows(run, task)}, a linear discriminant with equal priors told active from "
        f"passive listening by envelope tracking, spectral entropy or both {cite('roebben2023')}."
    )
    yield from _attentiveness(task)
    yield (
        "The decoder was fitted to active listening only, and the discriminant to tracking that "
        "was held out from the decoder. The scores were balanced accuracy and the area under the "
        "ROC curve."
    )
    if _is_older(run):
        yield f"{_CHANCE} the scores under guessing, or of those after circular shifts."
        return
    yield (
        f"{_CHANCE} 399 draws in which whole recordings exchanged their mean features and the "
        "discriminants were fitted again. Where the recordings allowed fewer than 40 labellings, "
        "the means were drawn from a normal distribution. Where a stimulus repeated or talkers "
        "competed, circular shifts of the speech gave a second level, and the higher one counted."
    )


def _gated(run: RunFolder, task: Settings) -> Iterator[str]:
    yield (
        f"In {_windows(run, task)}, the talker who correlated best with the reconstruction was "
        "taken as attended. Accuracy was also scored in only those windows that a gate kept by "
        f"their envelope tracking or spectral entropy {cite('roebben2023')}, and was compared with "
        "the expected accuracy after random rejection. No gate saw which talker was attended."
    )
    yield from _attentiveness(task)
    if {"shares", "threshold_share", "keep_entropy"} <= set(task):
        sign = f"{task['keep_entropy']} entropy"
        if task["keep_entropy"] == "auto":
            sign = "the end that went with higher tracking in the held-out training windows"
        yield (
            f"The gates kept shares of {numbers(task['shares'])} of the test windows, or those "
            f"beyond a threshold that kept {task['threshold_share']:g} of the held-out training "
            f"windows. The entropy gate kept {sign}."
        )
    if segment_s := task.get("training_segment_s"):
        yield (
            f"Further decoders were fitted to the half of the {segment_s:g} s training segments "
            "with the highest entropy, and to the half with the lowest."
        )
    yield (
        f"{_CHANCE} the binomial distribution for the kept windows that did not overlap. Where a "
        "stimulus repeated, circular shifts gave a second level, and the higher one counted."
    )
    yield from _widening(run, "0.4")


def _attentiveness(task: Settings) -> Iterator[str]:
    yield (
        "Tracking was Spearman's ρ between the reconstruction and the envelope, or the highest "
        "such value among several talkers."
    )
    if {"entropy_fmin", "entropy_fmax", "entropy_method"} <= set(task):
        yield (
            f"Entropy was that of the power spectrum by {_SPECTRA[task['entropy_method']]}, "
            f"normalised from {task['entropy_fmin']:g} to {task['entropy_fmax']:g} Hz. It was "
            "averaged over the frontal and occipital channels."
        )


def _spectral(run: RunFolder, task: Settings) -> Iterator[str]:
    yield (
        f"Spectral features were computed for each channel and recording {cite('eqlimi2020')}, as "
        "far as its length allowed: the power and shape of each band (Welch's method with 1 s "
        f"Hamming segments, up to {task.get('fmax', 45):g} Hz), the alpha peak (root-MUSIC), the "
        "individual alpha frequency, and the scaling exponents of the alpha envelope (detrended "
        "fluctuation analysis). Powers became logarithms and all features z-scores, which were "
        f"reduced to {count(task.get('n_components', 9), 'principal component')}."
    )
    if not run.table("contrasts").empty:
        yield (
            "The components were compared between conditions by paired or Welch's t-tests across "
            f"listeners, with Holm's adjustment for the pairs {cite('holm1979')}. The paper's "
            "mixed models of single channels are given only for comparison."
        )
    if score := task.get("score"):
        yield (
            f"The label {score} was modelled by the components' means in six scalp regions, with "
            "backward elimination by AIC. The selection and the fit were repeated in "
            f"{task.get('n_folds', 10)} folds of listeners, and the held-out predictions were "
            "tested by a one-sided t-test across listeners, for what the EEG added to any "
            "background and topic."
        )


def _decisions(run: RunFolder, task: Settings, baseline: bool) -> Iterator[str]:
    network_scores = scores_candidates(run) and not run.info.get("fitting", {}).get("is_linear")
    if not scores_candidates(run):
        method = _CORRELATIONS[task.get("method", "pearson")]
        several = len(run.info.get("fitting", {}).get("features", ())) > 1
        mean = ", averaged over the features" if several else ""
        yield f"A candidate's score was {method} between it and the reconstruction{mean}."
    elif baseline and network_scores:
        yield (
            "The network scored each candidate. So that a voice alone could not decide, each "
            "candidate's lead over the others was counted from its median lead with unrelated EEG "
            "(41 circular shifts)."
        )
    else:
        yield "The model scored each candidate."
    yield "The highest score won, whatever the order of the candidates. Ties shared the credit."
    binomial = "the binomial distribution for the number of windows that did not overlap"
    shifted = f"the accuracies after {_shifts(task.get('n_shifts', 100), 'the EEG')}"
    keys = ["subject", "variant", "window_s"]
    every, measured = (
        {tuple(row) for row in table[~is_smoothed(table["variant"])][keys].to_numpy()}
        for table in (
            select(run.table("results"), metric="accuracy"),
            run.table("unrelated_eeg").reindex(columns=keys).astype({"variant": str}),
        )
    )
    if _is_older(run) or (measured and len(measured) < len(every)):
        yield f"{_CHANCE} {binomial} or, where a stimulus repeated, of {shifted}."
    else:
        yield f"{_CHANCE} {shifted if measured else binomial}."
    yield from _widening(run, "2/π" if network_scores else "0.4")


def _widening(run: RunFolder, coupling: str) -> Iterator[str]:
    if _is_older(run) or run.info.get("split", {}).get("n_folds", 1) < 2:
        return
    term = "m" if coupling == "1" else f"{coupling} × m"
    yield (
        "Folds that train each other's models have correlated scores. The level's distance from "
        f"the null's mean was therefore multiplied by √(1 + {term}), where m is the share of a "
        "listener's training that was mutual in this way: 1 in their own k-fold cross-validation, "
        "and 0 with a single test set."
    )


def _is_older(run: RunFolder) -> bool:
    """Whether the run's chance levels date from before they allowed for the folds.

    Runs have listed their channels since the same release.
    """
    return "channels" not in run.info.get("dataset", {})


def _shifts(n_shifts: int, shifted: str) -> str:
    return f"{n_shifts} circular shifts of {shifted} by 10 to 90 % of each test segment"


def _windows(run: RunFolder, task: Settings) -> str:
    results = run.table("results")
    plain = results.loc[~is_smoothed(results["variant"]), "window_s"].dropna()
    hop = f"began every {task['hop_s']:g} s" if task.get("hop_s") else "did not overlap"
    return f"windows of {numbers(np.unique(plain).tolist())} s that {hop}"


_TASKS: dict[str, Callable[[RunFolder, Settings], Iterator[str]]] = {
    "absolute": _absolute,
    "encoding": _regression,
    "gated": _gated,
    "match_mismatch": _match_mismatch,
    "reconstruction": _regression,
    "selective": _selective,
    "spectral": _spectral,
}
