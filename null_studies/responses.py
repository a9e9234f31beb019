"""Cluster tests of response functions, the gain of a feature, and the choice of channels."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import pandas as pd
import torch

from aad_torch.datasets import Simulated
from aad_torch.experiment.labels import label_table
from aad_torch.report.responses import feature_tests
from aad_torch.responses.settings import TRFSettings
from aad_torch.responses.tables import response_tables
from aad_torch.stats.chance import LEVEL
from null_studies.decoding import AWKWARD, listeners
from null_studies.study import Findings, Study, train

_N_LISTENERS = 11  # in groups of 6 and 5


def clusters(n: int, planted: bool) -> Findings:
    """Whole studies. Both talkers get the same response, unless an effect is planted."""
    design = {"conditions": ["quiet", "noise"], "groups": ["control", "patient"]}
    effects = {"condition_effect": 1, "group_effect": 0.7, "ignored_response": 0.2}
    small = {"n_subjects": _N_LISTENERS, "n_recordings": 2, "n_channels": 4, "sfreq": 32}
    awkward = {"drift": 0.3, "listener_spread": 0.3, "duration_s": 30}
    findings = defaultdict(list)
    for seed in range(n):
        settings = design | small | awkward | (effects if planted else {"ignored_response": 1})
        # Against zero there must be no response at all, and between levels an equal one.
        for response, families in (
            (20 * planted, ["zero"]),
            (20, ["attention", "condition", "group"]),
        ):
            entries = Simulated(**settings, response=response, seed=seed).entries()
            recordings = [entry.read()[0] for entry in entries]
            labels = label_table(["condition", "group"] * (len(families) > 1), recordings)
            trf = TRFSettings(tmin=0, tmax=0.3, n_permutations=100)
            tests = response_tables({"": recordings}, labels, trf, torch.device("cpu"), seed)
            smallest = tests["trf_clusters"].groupby("family")["p_adjusted"].min()
            for family in families:
                findings[family].append(smallest[family] <= LEVEL)
    return findings


def gains(n: int, planted: bool) -> Findings:
    """Words that go with the envelope, as they fall in no pause, and add nothing to it."""
    words = "stimulus=[envelope,words]", "data.words=true", f"data.word_response={int(planted)}"
    brief = "data.n_recordings=3", "data.response=4", "trf.fit=false", "task.n_shifts=20"
    size = 4
    table = train(*AWKWARD, *words, *brief, "task=encoding", f"data.n_subjects={n * size}")
    own = table["feature_gains"].query("feature == 'words'")
    return {"words": [feature_tests(study)["p"].item() < LEVEL for study in _studies(own, size)]}


def _studies(table: pd.DataFrame, size: int) -> Iterator[pd.DataFrame]:
    return (rows for _, rows in table.groupby(pd.factorize(table["subject"])[0] // size))


def fewer_channels(n: int, planted: bool) -> Findings:
    """The best 2 of 16 channels, held against the chance level of all 16."""
    chosen = "data.n_channels=16", "model.select_channels=[2]", "task.windows_s=1"
    tables = train(*AWKWARD, *chosen, f"data.response={6 * planted}", f"data.n_subjects={n}")
    two = tables["channel_counts"].query("n_channels == 2")
    return {"accuracy at 1 s": (two["value"].to_numpy() > tables["results"]["chance"]).tolist()}


STUDIES = [
    Study("Cluster tests", clusters, 300, 10, n_quick=2),
    Study("Gain of a feature", gains, 100, 6),
    Study("Greedy choice of channels", fewer_channels, 100, 20),
    Study(
        "Borrowed moments", partial(listeners, ("task=reconstruction", "model.borrow=1")), 400, 10
    ),
]
