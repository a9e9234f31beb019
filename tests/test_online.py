import shutil
import subprocess
import sys
from itertools import count

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from aad_torch import InputError, OnlineDecoder
from aad_torch.datasets import Simulated
from benchmarks import online as benchmark
from tests.commands import ROOT, evaluate, train

DATA = {
    "n_subjects": 2,
    "n_recordings": 3,
    "duration_s": 40,
    "n_channels": 8,
    "response": 3,
    "sfreq": 250,
    "switch_every_s": 12,
}
ONE = ("data.subjects=[S1]", "task.windows_s=[1]", "task.n_shifts=20")


def trained(folder, *overrides):
    return train(folder, *(f"data.{key}={value}" for key, value in DATA.items()), *overrides)


class Session:
    """A recording that the run has not seen, and the offline causal output for it."""

    def __init__(self, folder, run, **changes):
        self.run, changes = run, {"seed": 5, "n_recordings": 1} | changes
        overrides = (f"data.{key}={value}" for key, value in changes.items())
        self.evaluation = evaluate(folder, run, *overrides, *ONE)
        (self.recording,) = Simulated(**DATA | changes).entries()[0].read()
        self.eeg, self.envelopes = self.recording.eeg, self.recording.stimuli[:, 0]
        rows = self.evaluation.table("windows").query("variant == 'causal'")
        self.offline = rows.filter(like="score_").to_numpy()

    def decoder(self, **changes):
        given = {"sfreq": self.recording.sfreq, "channels": self.recording.channels}
        return OnlineDecoder(**{"run": self.run.path, "subject": "S1"} | given | changes)

    def assert_followed(self, decoder, chunks, first=0):
        """After every chunk, the posterior is the offline one of the newest window."""
        for eeg, envelopes in chunks:
            posterior = decoder.push(eeg, envelopes)
            if decoder.n_windows > first:
                assert abs(posterior.numpy() - self.offline[decoder.n_windows - 1]).max() < 1e-4
        # Offline, the last window's lags are padded. Online, it waits for them.
        assert decoder.n_windows == len(self.offline) - 1
        assert np.ptp(self.offline[:, 0]) > 0.2


def in_chunks(size, eeg, envelopes):
    return zip(eeg.split(size, -1), envelopes.split(size, -1), strict=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("online")


@pytest.fixture(scope="module")
def session(folder):
    return Session(folder, trained(folder, "preprocess=causal", "task.windows_s=[1]"))


@pytest.mark.parametrize("size", [1, 7, 250, 3001, 10_000])
def test_equals_the_offline_output_for_any_chunk_size(session, size):
    session.assert_followed(session.decoder(), in_chunks(size, session.eeg, session.envelopes))


@settings(max_examples=8)
@given(st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 10_000)), max_size=20))
def test_eeg_and_envelopes_may_come_at_their_own_pace(session, cuts):
    eeg = session.eeg.tensor_split(sorted(cut for cut, _ in cuts), -1)
    envelopes = session.envelopes.tensor_split(sorted(cut for _, cut in cuts), -1)
    session.assert_followed(session.decoder(), zip(eeg, envelopes, strict=True))


@pytest.mark.parametrize(
    "overrides",
    [
        ["model=label_free", "model.segment_s=5", "task.method=spearman"],
        ["model.tmin=-0.1", "task.smoothing_window_s=0.5", "split.per_subject=false"],
        ["model=cca", "split=within", "split.validation=0.3"],
    ],
    ids=lambda overrides: overrides[0],
)
def test_equals_the_offline_output_with_other_settings(folder, overrides):
    session = Session(folder, trained(folder, "preprocess=causal", *ONE, *overrides))
    # What looks back before the start is padded with zeros online, and offline with the mean.
    first = 0 if "model=label_free" in overrides else 20
    chunks = in_chunks(100, session.eeg, session.envelopes)
    session.assert_followed(session.decoder(subject=None), chunks, first)


def test_takes_another_rate_and_more_talkers_than_in_training(folder, session):
    other = Session(folder, session.run, sfreq=64, n_talkers=3)
    other.assert_followed(other.decoder(), in_chunks(8, other.eeg, other.envelopes))


def test_takes_channels_as_an_amplifier_gives_them(session):
    """In volts, with offsets, in another order and spelling, and beside a trigger channel."""
    names = [f"EEG {name.upper()}" for name in session.recording.channels[::-1]]
    volts = 1e-6 * session.eeg.flip(0).double() + torch.linspace(-0.02, 0.03, 8)[:, None]
    eeg = torch.cat([volts, torch.arange(10_000)[None] % 255])
    decoder = session.decoder(channels=[*names, "Status"])
    session.assert_followed(decoder, in_chunks(100, eeg, 1e3 * session.envelopes[:, None]))


def test_a_buffer_may_be_filled_again_and_the_output_changed(session):
    def refilled():
        eeg, envelopes = np.empty((8, 50)), np.empty((2, 50))
        for eeg[:], envelopes[:] in in_chunks(50, session.eeg, session.envelopes):
            yield eeg, envelopes
            decoder.push(eeg[:, :0], envelopes[:, :0]).zero_()

    decoder = session.decoder()
    session.assert_followed(decoder, refilled())


def test_envelopes_may_have_a_rate_of_their_own(session):
    from scipy.signal import resample_poly

    slower = torch.from_numpy(resample_poly(session.envelopes, 2, 5, -1, padtype="edge"))
    decoder = session.decoder(stimulus_sfreq=100)
    for eeg, envelopes in zip(session.eeg.split(25, -1), slower.split(10, -1), strict=True):
        posterior = decoder.push(eeg, envelopes)
    assert decoder.n_windows == 39
    np.testing.assert_allclose(posterior, session.offline[38], atol=0.02)


def test_states_its_latency_and_decides_as_soon_as_it_can(session):
    from scipy.signal import butter, group_delay

    decoder, lags_s, resampler_s = session.decoder(), 26 / 64, 10 / 64
    _, (filter_samples,) = group_delay(butter(2, [1, 9], "bandpass", fs=64), [3], fs=64)
    assert decoder.latency_s == pytest.approx(lags_s + resampler_s + filter_samples / 64, abs=1e-3)
    assert decoder.window_s == 1
    for n in count(1):
        posterior = decoder.push(session.eeg[:, n - 1 : n], session.envelopes[:, n - 1 : n])
        if decoder.n_windows:
            break
        assert posterior.tolist() == [0.5, 0.5]
    assert n / 250 == pytest.approx(1 + lags_s, abs=1 / 64)


def test_the_folder_of_an_evaluation_leads_to_its_models(session):
    decoder = session.decoder(run=str(session.evaluation.path))
    session.assert_followed(decoder, [(session.eeg, session.envelopes)])


def test_a_refused_chunk_leaves_the_stream_as_it_was(session):
    decoder, eeg, envelopes = session.decoder(), session.eeg, session.envelopes
    decoder.push(eeg[:, :500], envelopes[:, :500])
    for chunk, message in [
        ((eeg[:, :20].T, envelopes[:, :20]), r"shape \(20, 8\). Give \(8, n_times\)"),
        ((eeg[:, 0], envelopes[:, :1]), r"shape \(8,\)"),
        ((eeg[:, :20], envelopes[0, :20]), r"shape \(20,\). Give \(n_talkers, n_times\)"),
        ((eeg[:, :20], envelopes[:1, :20]), "two talkers or more"),
        ((eeg[:, :20], torch.zeros(2, 3, 20)), r"shape \(2, 3, 20\)"),
        ((eeg[:, :20], envelopes[:, :20].T), "earlier ones had 2 talkers"),
        ((eeg[:, :20] * torch.nan, envelopes[:, :20]), "NaN or infinite"),
        ((eeg[:, :20], envelopes[:, :20] / 0), "NaN or infinite"),
    ]:
        with pytest.raises(InputError, match=message):
            decoder.push(*chunk)
    session.assert_followed(decoder, in_chunks(500, eeg[:, 500:], envelopes[:, 500:]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"subject": None}, "a model for each of 'S1', 'S2'"),
        ({"subject": "S9"}, "subject is 'S9'"),
        ({"view": "delta"}, "view is 'delta'"),
        ({"channels": ["Cz", "Status"]}, "lacks channels that the model reads"),
        ({"sfreq": 50}, "to 50 Hz, and its model needs 64 Hz"),
        ({"sfreq": "250"}, "sfreq is '250'"),
        ({"run": "nowhere"}, "nowhere is not a folder"),
    ],
)
def test_bad_arguments(session, change, message):
    with pytest.raises(InputError, match=message):
        session.decoder(**change)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("preprocess=standard", "is not causal.* Train with preprocess=causal"),
        ("preprocess=causal split.scaling=channel", "preprocess=causal split.scaling=common"),
        ("preprocess=causal task.smoothing=false", "no smoothing.* task=selective preprocess=caus"),
        (
            "preprocess=causal model=dilated_conv training.max_epochs=1 training.window_s=1",
            "DilatedConv may look ahead.* model=ridge",
        ),
    ],
)
def test_a_run_that_cannot_go_live_is_refused_with_the_config_to_use(
    folder, session, overrides, message
):
    run = trained(folder, *ONE, "split=within", *overrides.split())
    with pytest.raises(InputError, match=message):
        session.decoder(run=run.path)


def test_a_saved_recipe_can_build_nothing_but_steps(session, tmp_path):
    config = shutil.copytree(session.run.path, tmp_path / "run") / "config.yaml"
    config.write_text(config.read_text().replace("aad_torch.preprocess.Align", "builtins.dict"))
    with pytest.raises(InputError, match="Name a subclass of Step"):
        session.decoder(run=config.parent)


def test_needs_neither_hydra_nor_lightning(session):
    script = (
        "import sys, aad_torch; assert 'torch' not in sys.modules; import numpy as np;"
        "decoder = aad_torch.OnlineDecoder(sys.argv[1], 250, 'biosemi64', subject='S1');"
        "decoder.push(np.eye(64, 500), np.eye(2, 500));"
        "print(decoder.n_windows, {'hydra', 'omegaconf', 'lightning'} & set(sys.modules))"
    )
    arguments = [sys.executable, "-c", script, session.run.path]
    result = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True)
    assert result.stdout == "1 set()\n", result.stderr


def test_the_benchmark_runs(session):
    rows = benchmark.stream(session.run.path, session.recording, chunk_sizes=[50])
    assert [row.job for row in rows] == ["Online, 40 s of 8 channels at 250 Hz, chunks of 200 ms"]
