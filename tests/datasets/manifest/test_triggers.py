import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aad_torch.datasets.manifest.triggers import Events
from aad_torch.errors import DataWarning, InputError
from aad_torch.io.eeg import eeg_signals
from aad_torch.io.limits import gunzipped
from aad_torch.preprocess.triggers import code_changes
from tests.datasets.own_files import envelope, noise, pulses, read_row, refusal, write_bdf

SFREQ, N_TIMES = 2048, 4096


def onset(folder, trigger, status=None, annotations=(), suffix="bdf"):
    """The sample of the file at which the row's EEG begins."""
    write_bdf(folder / f"r.{suffix}", {"Cz": noise(N_TIMES)}, SFREQ, status, annotations)
    recording = read_row(folder, eeg=f"r.{suffix}", trigger=trigger)
    start = N_TIMES - recording.n_times
    assert recording.notes["trigger_onset_s"] == start / SFREQ
    np.testing.assert_allclose(recording.eeg[0], noise(N_TIMES)[start:], atol=0.01)
    return start


@pytest.mark.parametrize("idle", [0, 0x10000, 0xFF00, 0x1DFF00])
def test_high_bits_are_masked(tmp_path, idle):
    assert onset(tmp_path, 202, pulses(N_TIMES, {50: 3, 1001: 202}, idle)) == 1001


def test_a_code_of_16_bits_goes_before_one_of_8(tmp_path):
    status = pulses(N_TIMES, {50: 256 + 202, 1001: 202})
    assert (onset(tmp_path, 202, status), onset(tmp_path, 458, status)) == (1001, 50)


def test_markers_on_adjacent_samples_stay_apart(tmp_path):
    status = pulses(N_TIMES, {1001: 1, 1002: 2})
    assert (onset(tmp_path, 1, status), onset(tmp_path, 2, status)) == (1001, 1002)


def test_a_pulse_on_the_first_sample_counts(tmp_path):
    assert onset(tmp_path, "5#2", pulses(N_TIMES, {0: 5, 900: 5, 1800: 5})) == 900


def test_a_trigger_in_an_array(tmp_path):
    np.save(tmp_path / "e.npy", [noise(640), pulses(640, {64: 9})])
    cells = {"eeg": "e.npy", "eeg_sfreq": 64, "channels": "Cz|Trigger", "trigger": "9.0"}
    assert read_row(tmp_path, **cells).duration_s == 9


@pytest.mark.parametrize(
    ("trigger", "expected"),
    [("story START", 512), ("1", 2048), ("S 1", 2048), ("r 1", 1024), ("take#2", 3072)],
)
def test_annotations(tmp_path, trigger, expected):
    texts = {0.25: "Story start", 0.5: "Response/R  1", 1: "Stimulus/S  1", 1.5: "take#2"}
    notes = [(at, None, text) for at, text in texts.items()]
    assert onset(tmp_path, trigger, annotations=notes, suffix="edf") == expected


@pytest.mark.parametrize(
    ("trigger", "status", "cause"),
    [
        (1, pulses(N_TIMES, {}, 0x10000), "r.bdf has no trigger '1'. Its channel Status is flat"),
        (1, pulses(N_TIMES, {9: 65482, 99: 7}), "holds 7 .*65482 or in 8 bits 202"),
        (1, None, "no Status channel and no markers"),
        (1, pulses(N_TIMES, {1024: 1, 2048: 1}), "2 times, at 0.50, 1.00 s.*1#1 to 1#2"),
        ("1#3", pulses(N_TIMES, {1024: 1, 2048: 1}), "1#1 to 1#2"),
    ],
)
def test_a_trigger_that_is_absent_or_unclear_is_refused(tmp_path, trigger, status, cause):
    write_bdf(tmp_path / "r.bdf", {"Cz": noise(N_TIMES)}, SFREQ, status)
    assert re.search(cause, refusal(tmp_path, {"eeg": "r.bdf", "trigger": trigger}))


@pytest.mark.parametrize(("file", "n"), [("Newtest17-256.bdf", 40), ("Newtest17-2048.bdf.gz", 39)])
def test_real_status_channels_give_the_events_that_mne_finds(real_data, file, n):
    from mne import find_events, io

    with gunzipped(path := real_data / "eeg_formats" / file) as plain:
        events = Events.of(eeg_signals(path, plain))
        raw = io.read_raw(plain, verbose="error")
        expected = find_events(raw, consecutive=True, mask=0xFFFF, verbose="error")
    assert sum(expected[:, 2] == 255) == n  # the channel rests at 254 between its pulses
    for code in (254, 255):
        samples = expected[expected[:, 2] == code, 0]
        found = [events.onset_s(f"{code}#{i + 1}") for i in range(len(samples))]
        np.testing.assert_allclose(found, samples / events.sfreq)
        with pytest.raises(InputError, match=f"{len(samples)} times"):
            events.onset_s(str(code))


def test_real_brainvision_markers(real_data, tmp_path):
    recording = read_row(tmp_path, eeg=real_data / "eeg_formats" / "test.vhdr", trigger="253#2")
    assert recording.notes["trigger_onset_s"] == 4.935


@pytest.mark.parametrize("idle", [0, 0xFF00])
def test_bits_that_settle_make_no_event(tmp_path, idle):
    status = np.zeros(N_TIMES, int)
    status[100], status[101:120], status[120], status[3000:3020] = 16, 17, 1, 16
    assert (onset(tmp_path, 16, status | idle), onset(tmp_path, 17, status | idle)) == (3000, 100)
    assert "no trigger '1'" in refusal(tmp_path, {"eeg": "r.bdf", "trigger": 1})


def test_a_marker_written_while_bits_settle_is_not_counted(tmp_path):
    notes = [(0.25, None, "S 16"), (0.25 + 1 / SFREQ, None, "S 17"), (1, None, "S 16")]
    with pytest.warns(DataWarning, match="marker 16 at 0.25 s.*not counted"):
        assert onset(tmp_path, "16#1", annotations=notes, suffix="edf") == SFREQ


@given(st.lists(st.tuples(st.integers(0, 255), st.integers(0, 255)), min_size=2, max_size=8))
def test_codes_are_found_whichever_bits_switch_first(steps):
    codes, early = np.array(steps).T
    channel = np.repeat(codes, 5)
    channel[5::5] = (codes[1:] & early[1:]) | (codes[:-1] & ~early[1:])
    is_new = np.diff(codes, prepend=-1) != 0
    samples, found = code_changes(channel)
    assert found.tolist() == codes[is_new].tolist()
    assert (samples // 5).tolist() == np.flatnonzero(is_new).tolist()


def drifting(folder, pace, **cells):
    """100 s of EEG that copies its stimulus, by a clock that runs `pace` times as fast."""
    heard, times = envelope(100, 256, seed=1), np.arange(110 * 256) / 256
    copy = np.interp((times - 2) / pace, np.arange(len(heard)) / 256, heard)
    status = pulses(len(times), {100: 2, 512: 1, round(512 + 25600 * pace): 2, 28000: 2})
    write_bdf(folder / "r.bdf", {"Cz": 10 * copy}, 256, status, cells.pop("notes", ()))
    np.save(folder / "a.npy", heard)
    cells |= {"eeg": "r.bdf", "stimulus": "a.npy", "stimulus_sfreq": 256, "trigger": 1}
    return read_row(folder, **cells), heard


@pytest.mark.parametrize("pace", [0.9992, 1, 1.0008])
def test_an_end_trigger_measures_and_corrects_drift(tmp_path, pace):
    recording, heard = drifting(tmp_path, pace, end_trigger=2)
    assert recording.notes["drift_ms_per_min"] == pytest.approx((pace - 1) * 60_000, abs=1.2)
    assert recording.n_times == len(heard)
    assert np.corrcoef(recording.eeg[0, -2560:], heard[-2560:])[0, 1] > 0.99
    plain, _ = drifting(tmp_path, pace)
    assert pace == 1 or np.corrcoef(plain.eeg[0, -2560:], heard[-2560:])[0, 1] < 0.5


def test_an_end_trigger_that_no_drift_explains_corrects_nothing(tmp_path):
    with pytest.raises(InputError, match=r"comes 102\.000 s after.*lasts 100\.000 s"):
        drifting(tmp_path, 1.02, end_trigger=2)
    with pytest.raises(InputError, match="follows its start"):
        drifting(tmp_path, 1, end_trigger="2#1")
    with pytest.warns(DataWarning, match="break"):
        recording, _ = drifting(tmp_path, 0.9, end_trigger=2, notes=[(50, None, "boundary")])
    assert (recording.duration_s, "drift_ms_per_min" in recording.notes) == (48, False)
