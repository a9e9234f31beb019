"""Small files in SparrKULee's layout, with a response planted 94 ms after the sound."""

import gzip
import io
import zlib
from pathlib import Path

import numpy as np

from aad_torch.channels import BIOSEMI64

STIMULI = ("audiobook_1", "audiobook_2_1", "podcast_1", "podcast_2")
SFREQ = 64
DELAY = 6  # samples at 64 Hz
RAW_SFREQ = 1024
AUDIO_SFREQ = 48000
ONSET_S = 3  # of the sound in a BDF

_EVENT_COLUMNS = "onset duration stim_file trigger_file noise_file video_file condition snr"
_PATTERN = np.random.default_rng(0).standard_normal(64)


def write_derivatives(root, n_subjects=2, stimuli=STIMULI, duration_s=30, seed=0):
    """Preprocessed EEG, envelopes, mel spectrograms and sidecars; every listener hears all.

    Audiobooks are tracked better than podcasts, and `audiobook_1_artefact` not at all.
    """
    root = Path(root)
    envelopes = {name: envelope(name, duration_s, seed) for name in stimuli}
    for name, values in envelopes.items():
        mel = (values[:-3, None] * np.linspace(0.5, 1.5, 28)).astype(np.float32)
        mel += 0.1 * np.random.default_rng(seed).random(mel.shape, np.float32)
        save(root / f"derivatives/preprocessed_stimuli/{name}_envelope.npy", values[:, None])
        save(root / f"derivatives/preprocessed_stimuli/{name}_-_mel.npy", mel)
    for subject in range(1, n_subjects + 1):
        rng = np.random.default_rng([seed, subject])
        pattern = _PATTERN + 0.3 * rng.standard_normal(64)
        for run, name in enumerate(stimuli, 1):
            eeg = 5 * rng.standard_normal((64, len(envelopes[name]) + 2 * SFREQ))
            response = _response(name, envelopes[name])
            eeg[:, DELAY : DELAY + len(response)] += np.outer(pattern, response)
            save(derivative_path(root, subject, run, name), eeg - eeg.mean(0))
            write_sidecars(root, subject, run, name, duration_s=duration_s)
    return root


def write_split_data(root, folder):
    """The flat folder that the authors' script makes of the derivatives in `root`."""
    for path in root.glob("derivatives/preprocessed_eeg/*/*/*_eeg.npy"):
        subject, name = path.parts[-3], path.name.split("-audio-")[1].removesuffix("_eeg.npy")
        arrays = {
            "eeg": np.load(path).T,
            "envelope": np.load(root / f"derivatives/preprocessed_stimuli/{name}_envelope.npy"),
            "mel": np.load(root / f"derivatives/preprocessed_stimuli/{name}_-_mel.npy"),
        }
        n = min(map(len, arrays.values()))
        edges = np.cumsum([0, int(0.8 * n), int(0.1 * n), int(0.1 * n)])
        for part, start, stop in zip(("train", "val", "test"), edges, edges[1:], strict=False):
            for kind, array in arrays.items():
                save(folder / f"{part}_-_{subject}_-_{name}_-_{kind}.npy", array[start:stop])
    return folder


def write_stimulus(root, name, duration_s, triggers=True):
    """Noise with the stimulus's envelope, and a track of a pulse a second and one at the end."""
    level = _upsample(envelope(name, duration_s), AUDIO_SFREQ) ** (1 / 0.6)
    audio = 0.05 * level * np.random.default_rng(0).standard_normal(len(level))
    save_audio(root / f"stimuli/eeg/{name}.npz.gz", audio.astype(np.float32))
    if triggers:
        track = np.zeros(len(audio), np.float32)
        track[_pulses(len(audio))[:, None] + np.arange(49)] = 1
        save_audio(root / f"stimuli/eeg/t_{name}.npz.gz", track)


def write_raw_run(root, subject, run, name, duration_s, ending=".bdf.gz", lost=0, **sidecars):
    """A BDF with its sidecars. A `name` of None makes a resting run; `lost` pulses are left out."""
    rng = np.random.default_rng([subject, run])
    n_times = (ONSET_S + int(duration_s) + 4) * RAW_SFREQ
    signals = 20 * rng.standard_normal((66, n_times)) + rng.uniform(-300, 300, (66, 1))
    signals[np.ix_([0, 1, 32, 33], range(5 * RAW_SFREQ, 5 * RAW_SFREQ + 200))] += 150  # a blink
    status = np.full(n_times, 0x1D0000 + 253)
    if name is not None:
        response = _upsample(_response(name, envelope(name, duration_s)), RAW_SFREQ)
        start = ONSET_S * RAW_SFREQ + DELAY * RAW_SFREQ // SFREQ
        signals[:64, start : start + len(response)] += np.outer(_PATTERN, response)
        pulses = _pulses(round(duration_s * SFREQ) * AUDIO_SFREQ // SFREQ)[lost:]
        status[ONSET_S * RAW_SFREQ + pulses * RAW_SFREQ // AUDIO_SFREQ] += 1
    task = "restingState" if name is None else "listeningActive"
    content = _bdf(signals, status)
    path = run_path(root, subject, run, f"_eeg{ending}", task)
    write_sidecars(root, subject, run, name, task=task, duration_s=duration_s, **sidecars)
    path.write_bytes(gzip.compress(content, 0) if ending.endswith(".gz") else content)
    return path


def write_sidecars(
    root, subject, run, name, task="listeningActive", duration_s=30, apr_snr=None, **changes
):
    """events.tsv, with `changes` to its columns, stimulation.tsv and the .apr."""
    files = [f"eeg/{name}.npz.gz", f"eeg/t_{name}.npz.gz"] if name else ["n/a", "n/a"]
    row = [8.91, duration_s, *files, "eeg/n/a", "n/a", "in_noise", "100.00"]
    event = dict(zip(_EVENT_COLUMNS.split(), row, strict=True)) | changes
    entries = {"subject": "095"} | ({} if apr_snr is None else {"SNR": apr_snr})
    contents = {
        "_events.tsv": "\t".join(event) + "\n" + "\t".join(map(str, event.values())) + "\n",
        "_stimulation.tsv": f"apx_file\tapr_file\neeg/{name}.apx\tresults.apr\n",
        "_eeg.apr": apr(entries),
    }
    for ending, text in contents.items():
        path = run_path(root, subject, run, ending, task)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


def apr(entries):
    inner = "".join(
        f"<entry><new_value>{value}</new_value><description>{key}</description></entry>"
        for key, value in entries.items()
    )
    return (
        '<apex:results xmlns:apex="http://med.kuleuven.be/exporl/apex/result">'
        f"<general><interactive>{inner}</interactive></general></apex:results>"
    )


def envelope(name, duration_s, seed=0):
    """Positive, with syllable-like bumps, at 64 Hz."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    window = np.hanning(12) / np.linalg.norm(np.hanning(12))
    smooth = np.convolve(rng.standard_normal(round(duration_s * SFREQ)), window, "same")
    return 0.6 * np.exp(0.5 * smooth)


def run_path(root, subject, run, ending, task="listeningActive"):
    listener, session = _folders(subject)
    name = f"{listener}_{session}_task-{task}_run-{run:02}{ending}"
    return root / listener / session / "eeg" / name


def derivative_path(root, subject, run, stimulus):
    name = run_path(root, subject, run, f"_desc-preproc-audio-{stimulus}_eeg.npy").name
    return root.joinpath("derivatives/preprocessed_eeg", *_folders(subject), name)


def save(path, array):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path, array)


def save_audio(path, audio, fs=AUDIO_SFREQ):
    path.parent.mkdir(parents=True, exist_ok=True)
    content = io.BytesIO()
    np.savez(content, audio=audio, fs=fs)
    path.write_bytes(gzip.compress(content.getvalue(), 0))


def _folders(subject):
    number = np.searchsorted([26, 31, 36, 42, 46, 48, 56, 62, 71, 78], subject)
    return f"sub-{subject:03}", f"ses-varyingStories{number:02}" if number else "ses-shortstories01"


def _response(name, values):
    gain = 0 if name.endswith("artefact") else 0.6 if name.startswith("podcast") else 1
    return gain * (values - values.mean()) / values.std()


def _upsample(values, sfreq):
    times = np.arange(len(values) * sfreq // SFREQ) * SFREQ / sfreq
    return np.interp(times, np.arange(len(values)), values)


def _pulses(n_samples):
    on_seconds = np.maximum(np.arange(0, n_samples - 100, AUDIO_SFREQ) - 1, 0)
    return np.append(on_seconds, n_samples - 49)


def _bdf(signals, status):
    """One-second records of 24-bit samples. Two names have a zero for an O, as in real files."""
    names = [{"PO7": "P07", "PO3": "P03"}.get(name, name) for name in BIOSEMI64]
    names += ["EXG1", "EXG2", "Status"]
    n, n_records, top = len(names), len(status) // RAW_SFREQ, 2**23

    def fields(width, *values):
        return b"".join(str(value).ljust(width).encode() for value in values)

    header = [
        b"\xffBIOSEMI" + fields(80, "", "") + fields(8, "22.02.21", "17.20.49", 256 * (n + 1)),
        fields(44, "24BIT") + fields(8, n_records, 1) + fields(4, n),
        fields(16, *names) + fields(80, *[""] * n) + fields(8, *["uV"] * (n - 1), "Boolean"),
        fields(8, *[-262144] * (n - 1), -top) + fields(8, *[262144] * (n - 1), top - 1),
        fields(8, *[-top] * n) + fields(8, *[top - 1] * n) + fields(80, *[""] * n),
        fields(8, *[RAW_SFREQ] * n) + fields(32, *[""] * n),
    ]
    digital = np.vstack([np.round(signals * 32), status]).astype("<i4")
    records = digital.reshape(n, n_records, RAW_SFREQ).transpose(1, 0, 2).copy()
    return b"".join(header) + records.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
