"""Small EEG files, audio and tables, as a lab would have them."""

import csv

import edfio
import numpy as np
import pytest
import soundfile
from scipy.signal import butter, resample_poly, sosfiltfilt

from aad_torch.datasets import Manifest
from aad_torch.errors import InputError

NAMES = ("Fp1", "Fz", "Cz", "T7")


def noise(*shape, seed=0):
    return 10 * np.random.default_rng(seed).standard_normal(shape)


def envelope(duration_s, sfreq, seed):
    slow = sosfiltfilt(butter(4, 7, fs=64, output="sos"), noise(round(64 * duration_s), seed=seed))
    return resample_poly(np.exp(0.5 * slow / slow.std()), sfreq, 64, padtype="mean")


def write_speech(path, duration_s, seed, sfreq=16000):
    """Noise whose loudness follows `envelope(duration_s, ..., seed)`."""
    loudness = envelope(duration_s, sfreq, seed)
    audio = (loudness * noise(len(loudness), seed=seed + 1000) / 400).clip(-1, 1)
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, audio, sfreq)
    return audio


def write_bdf(path, channels, sfreq, status=None, annotations=()):
    """`channels` maps names to microvolts. An .edf path gives an EDF file."""
    is_bdf = path.suffix == ".bdf"
    file, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    signals = [signal(x, sfreq, label=n, physical_dimension="uV") for n, x in channels.items()]
    if status is not None:
        limits = (-(2**23), 2**23 - 1)
        ranges = {"physical_range": limits, "digital_range": limits}
        signals.append(signal(status.astype(float), sfreq, label="Status", **ranges))
    notes = [edfio.EdfAnnotation(*annotation) for annotation in annotations]
    file(signals, annotations=notes or None).write(path)
    return path


def pulses(n_times, codes, idle=0):
    """A Status channel with a code of one sample at each key of `codes`."""
    status = np.full(n_times, idle)
    for sample, code in codes.items():
        status[sample] |= code
    return status


def write_manifest(folder, *rows, **options):
    """The dataset of a table with these rows, whose subject is S1 unless they name one."""
    rows = [{"subject": "S1", **row} for row in rows]
    with (folder / "manifest.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list({column: 0 for row in rows for column in row}))
        writer.writeheader()
        writer.writerows(rows)
    return Manifest(path=folder / "manifest.csv", **options)


def read_all(dataset):
    return [recording for entry in dataset.entries() for recording in entry.read()]


def read_row(folder, **cells):
    (recording,) = read_all(write_manifest(folder, cells))
    return recording


def refusal(folder, *rows):
    with pytest.raises(InputError) as error:
        read_all(write_manifest(folder, *rows))
    return str(error.value)
