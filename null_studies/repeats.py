"""Audio and EEG that repeat in disguise must not lift noise above chance."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from aad_torch.datasets.simulated.synthesis import speech_envelope
from null_studies.study import Findings, Study, above_chance, train

SFREQ = 64
N_CHANNELS = 16
TRIAL = 40 * SFREQ

# A listener's trials, each as (EEG without a response, attended talker, ignored talker).
Trials = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]
Design = Callable[[np.random.Generator], Trials]


def pink(rng: np.random.Generator, n_times: int) -> np.ndarray:
    spectrum = np.fft.rfft(rng.standard_normal((N_CHANNELS, n_times)))
    noise = np.fft.irfft(spectrum / np.fft.rfftfreq(n_times, 1 / SFREQ).clip(0.5) ** 0.5, n_times)
    return noise / noise.std()


def talker(rng: np.random.Generator, n_times: int) -> np.ndarray:
    generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
    return speech_envelope(n_times, SFREQ, generator).numpy()


def trimmed(rng: np.random.Generator) -> Trials:
    """One passage in every trial, and EEG that follows the trial's time but not the speech."""
    attended, ignored, locked = talker(rng, TRIAL), talker(rng, TRIAL), pink(rng, TRIAL)
    for trim in rng.integers(0, 3 * SFREQ, 4):
        yield (locked + 1.5 * pink(rng, TRIAL))[:, trim:], attended[trim:], ignored[trim:]


def overlapping(rng: np.random.Generator) -> Trials:
    """One recording, exported as segments that overlap by half."""
    eeg, attended, ignored = pink(rng, 3 * TRIAL), talker(rng, 3 * TRIAL), talker(rng, 3 * TRIAL)
    for start in range(0, 2 * TRIAL + 1, TRIAL // 2):
        part = slice(start, start + TRIAL)
        yield eeg[:, part], attended[part], ignored[part]


def swapped(rng: np.random.Generator) -> Trials:
    """Four pairs of stories, each played again after a trim. In one the talkers swap roles."""
    for pair in range(4):
        first, second, locked = talker(rng, TRIAL), talker(rng, TRIAL), pink(rng, TRIAL)
        for trim, (attended, ignored) in (
            (0, (first, second)),
            (rng.integers(1, SFREQ), (first, second) if pair else (second, first)),
        ):
            yield (locked + 1.5 * pink(rng, TRIAL))[:, trim:], attended[trim:], ignored[trim:]


def run(design: Design, split: str, n: int, planted: bool) -> Findings:
    rng, rows = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory(prefix="aad-repeats-") as name:
        for subject in range(n):
            pattern = 0.3 * planted * rng.standard_normal((N_CHANNELS, 1))
            for trial, (eeg, attended, ignored) in enumerate(design(rng)):
                gain, baseline = rng.uniform(0.5, 2, 2)
                file = f"{subject}_{trial}.npz"
                np.savez(
                    Path(name) / file,
                    eeg=10 * gain * (eeg + pattern * np.roll(attended, 6)) + baseline,
                    attended=gain * attended + baseline,
                    ignored=ignored / gain,
                )
                arrays = {"eeg": "eeg", "stimulus": "attended", "ignored": "ignored"}
                rows.append(
                    {"subject": f"S{subject}", "eeg_sfreq": SFREQ, "stimulus_sfreq": SFREQ}
                    | {column: f"{file}#{array}" for column, array in arrays.items()}
                )
        pd.DataFrame(rows).to_csv(manifest := Path(name) / "trials.csv", index=False)
        options = "data=manifest", f"data.path={manifest}", f"split={split}", "task.windows_s=[2]"
        return above_chance(train(*options)["results"])


STUDIES = [
    Study("trimmed repeats, split=time", partial(run, trimmed, "time"), 100, 10),
    Study("overlapping segments, split=time", partial(run, overlapping, "time"), 300, 10, 8),
    Study("repeated pairs, split=stimulus", partial(run, swapped, "stimulus"), 100, 10),
]
