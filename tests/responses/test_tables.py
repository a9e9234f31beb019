"""A planted study, from one command: two features, two conditions and two groups."""

import re

import numpy as np
import pytest
import torch
from mtrf import TRF
from scipy import signal

from aad_torch import InputError, Recording, Results
from aad_torch.responses.fitting import Curve, ResponseFunctions, fit_responses
from aad_torch.responses.peaks import peak_rows
from aad_torch.responses.settings import TRFSettings
from tests.commands import SMALL, refusal, train

STUDY = (
    "task=encoding",
    "stimulus=[envelope,words]",
    "compare=[condition,group]",
    "data.words=true",
    "data.conditions=[quiet,noise]",
    "data.condition_effect=0.6",
    "data.groups=[control,patient]",
    "data.n_subjects=10",
    "data.n_recordings=4",
    "data.duration_s=40",
    "data.n_channels=8",
    "data.response=5",
    "trf.n_permutations=300",
)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Results.open(train(tmp_path_factory.mktemp("trf"), *STUDY).path)


def test_the_peaks_are_where_they_were_planted(study):
    peaks = study.table("trf_peaks").query("label == ''")
    means = peaks.groupby(["feature", "talker", "peak"])[["latency_s", "amplitude"]].mean()
    for feature, latency_s in {"envelope": 0.1, "words": 0.3}.items():
        attended, ignored = (means.loc[feature, talker] for talker in ("attended", "ignored"))
        largest = attended.amplitude.idxmax()
        assert attended.latency_s[largest] == pytest.approx(latency_s, abs=0.015)
        assert ignored.amplitude[largest] / attended.amplitude[largest] == pytest.approx(
            0.3, abs=0.15
        )


def test_the_conditions_differ_and_the_groups_do_not(study):
    p = study.table("trf_clusters").groupby(["family", "feature", "a"]).p_adjusted.min()
    assert p["zero", :, "attended"].max() < 0.05
    assert p["attention"].max() < 0.05
    # One study in twenty has p < 0.05 by luck. The null studies measure that rate.
    assert p["condition"].min() < 0.01 < p["group"].min()
    scores = study.table("comparisons").query("metric == 'pearson'").groupby("family").p.min()
    assert scores["condition"] < 0.01 < scores["group"]


def test_each_feature_adds_something_and_has_its_own_penalty(study):
    assert study.table("feature_tests").set_index("feature").p_adjusted.lt(0.05).to_dict() == {
        "envelope": True,
        "words": True,
    }
    assert set(study.table("penalties").feature) == {"envelope", "words"}
    assert "How much each feature improves" in repr(study)


def test_the_models_responses_keep_features_and_listeners_apart(study):
    own = study.table("responses")
    assert not own.duplicated(["subject", "feature", "channel", "lag_s"]).any()
    assert own.subject.nunique() == 10
    power = study.table("response").assign(power=lambda t: t.value**2)
    lags = power.groupby(["feature", "lag_s"]).power.mean().unstack().idxmax(axis=1)
    assert lags.to_dict() == pytest.approx({"envelope": 0.1, "words": 0.3}, abs=0.02)


def test_mne_takes_a_response_function(study):
    evoked = study.to_evoked("words", Condition="quiet")
    assert (evoked.nave, evoked.times[0]) == (10, pytest.approx(-0.1, abs=0.01))
    assert evoked.get_peak()[1] == pytest.approx(0.3, abs=0.02)
    assert evoked.get_montage() is not None
    with pytest.raises(InputError, match=r"feature is None.*'envelope', 'words'"):
        study.to_evoked()


@pytest.mark.parametrize("name", ["trf", "feature_gains", "response"])
def test_the_figures_are_drawn(study, name):
    assert study.plot(name).axes


def test_the_channel_and_the_window_of_a_figure_can_be_chosen(study):
    curve = study.plot("trf", channel="cz").axes[0]
    rows = study.table("trf").query("feature == 'envelope' and talker == 'attended'")
    expected = rows.query("label == '' and channel == 'Cz'").groupby("lag_s").value.mean()
    assert curve.get_title("left") == "envelope at Cz"
    np.testing.assert_allclose(curve.lines[0].get_ydata(), expected, atol=1e-6)
    for name, choice, message in (
        ("trf", {"channel": "Nose"}, r"Choose from .*Cz"),
        ("comparisons", {"channel": "Cz"}, "Only the figure 'trf'"),
        ("comparisons", {"window_s": 3}, "leave it out"),
    ):
        with pytest.raises(InputError, match=message):
            study.plot(name, **choice)


def test_the_largest_peak_is_printed_for_each_level(study):
    peaks = study.table("trf_peaks").query("feature == 'words' and talker == 'attended'")
    means = peaks.groupby(["level", "peak"]).amplitude.mean()
    (line,) = re.findall(r"words +condition: quiet .*", repr(study))
    assert f" {means['quiet', means[''].idxmax()]:.2g} ±" in line


@pytest.mark.parametrize(("n_listeners", "noise_sd"), [(1, 10), (10, 30)])
@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_response_keeps_its_size(seed, n_listeners, noise_sd):
    """A correlation may choose any λ here, and one of the ten listeners a λ that halves it."""
    rng, lags = np.random.default_rng(seed), np.arange(26)
    wave = np.exp(-0.5 * ((lags - 10) / 4) ** 2)
    stimuli = rng.standard_normal((5 * n_listeners, 1, 1, 1920))
    noise = noise_sd * rng.standard_normal((len(stimuli), 2, 1920))
    eeg = signal.lfilter(wave, 1, stimuli[:, 0]) + noise
    recordings = [
        Recording.from_arrays(
            x, 64, y[0], channels=["Cz", "Fz"], name=f"r{k}", subject=f"S{k // 5}"
        )
        for k, (x, y) in enumerate(zip(eeg, stimuli, strict=True))
    ]

    def size(**settings):
        fitted = fit_responses(recordings, ["Cz"], {}, TRFSettings(**settings), torch.device("cpu"))
        mean = np.mean(list(fitted.values[Curve("envelope", "attended")].values()), 0)
        return mean.sum() / wave.sum()

    assert size() == pytest.approx(1, abs=0.25)
    assert size(alpha=9) == pytest.approx(0.1, abs=0.02)


def test_a_response_function_is_mtrfs_without_its_margins():
    generator = torch.Generator().manual_seed(0)
    stimuli, eeg = (
        torch.randn(5, 1, 1, 640, generator=generator),
        torch.randn(5, 2, 640, generator=generator),
    )
    eeg += stimuli[:, 0].roll(6, -1)
    stimuli, eeg = (x - x.mean(-1, keepdim=True) for x in (stimuli, eeg))
    recordings = [
        Recording(x, 64, ("Cz", "Fz"), subject="S1", name=f"r{k}", stimuli=y, stimulus_sfreq=64)
        for k, (x, y) in enumerate(zip(eeg, stimuli, strict=True))
    ]
    settings = TRFSettings(tmin=0, tmax=0.25, margin_s=0.125)
    ours = fit_responses(recordings, ["Cz", "Fz"], {}, settings, torch.device("cpu"))
    spread = stimuli.var(-1).mean().sqrt()
    x, y = list((stimuli[:, 0] / spread).mT.double().numpy()), list(eeg.mT.double().numpy())
    trf = TRF()
    trf.train(x, y, 64, -0.125, 0.375, ours.alphas["envelope"] * 640 / 64, verbose=False)
    found = ours.values[Curve("envelope", "attended")]["S1"]
    np.testing.assert_allclose(found, trf.weights[0, 8:-8].T / 64, atol=0.003)
    assert ours.lags_s[found[0].argmax()] == 6 / 64


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["trf.tmax=400", "task=encoding"], "in seconds"),
        (["trf.tmax=0.3"], "trf.fit=true"),
        (["model.banded=true"], "several features"),
    ],
)
def test_a_setting_that_would_do_nothing_is_refused(tmp_path, words, message):
    assert message in refusal(tmp_path, *SMALL, *words)


def test_one_broken_electrode_does_not_move_the_peak():
    lags_s = np.arange(32) / 64
    values = {
        f"S{k}": np.outer([1, 0.5], np.exp(-((lags_s - 0.125) ** 2) / 1e-3)) for k in range(6)
    }
    values["S0"][1, 25] = 100
    responses = ResponseFunctions(("Cz", "T8"), lags_s, {Curve("envelope", "attended"): values}, {})
    assert [row["latency_s"] for row in peak_rows(responses)] == pytest.approx([0.125] * 6)
