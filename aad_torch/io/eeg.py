"""EEG in XDF or in any format that MNE reads, with the checks that MNE leaves out."""

from __future__ import annotations

import glob
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from aad_torch.convert import Marker, Signals
from aad_torch.convert.headers import EdfHeader, brainvision_entries
from aad_torch.errors import InputError, warn
from aad_torch.io.limits import gunzipped, reading, truncated
from aad_torch.io.matlab import check_mat
from aad_torch.io.xdf import read_xdf
from aad_torch.recording import Recording

if TYPE_CHECKING:
    from mne.io import BaseRaw

_COMPANION_SUFFIXES = {".set": [".fdt"], ".eeg": [".vhdr", ".vmrk"], ".lay": [".dat"]}
_BRAINVISION_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_WITH_PARTS = re.compile(r".*\.(set|fif|xdfz?)(\.gz)?", re.IGNORECASE | re.DOTALL)
_FORMATS = "BDF, EDF, BrainVision (.vhdr), EEGLAB (.set), FIF, XDF or an array (.npy, .npz, .mat)"


def read_eeg(path: Path, eeg_channels: int | None = None) -> Recording:
    """Read a whole file, in microvolts, with the channels that are not EEG in `aux`.

    The file and its signals tell which those are, unless the first `eeg_channels` are known to be
    EEG.
    """
    with reading(path, "EEG"), gunzipped(path) as plain:
        signals = replace(eeg_signals(path, plain), name=path.name)
        if eeg_channels is not None:
            if (found := len(signals.rows("eeg", "other"))) < eeg_channels:
                raise InputError(
                    f"{path.name} has {found} channels where {eeg_channels} EEG channels are "
                    "expected. Check that it is the right file."
                )
            signals = signals.with_eeg(range(eeg_channels))
        return Recording(name=path.name, **signals.fields(locked=False))


def eeg_signals(path: Path, plain: Path, part: str = "") -> Signals:
    """Open the file at `path`, of which `plain` is the unzipped copy.

    `part` is the number of an epoch, or the name of an XDF stream.
    """
    if plain.suffix.lower() == ".xdf":
        return read_xdf(plain, part, str(path))
    try:
        raw = _checked_raw(plain, path)
    except Exception as error:
        n_trials = re.search(r"number of trials is ([0-9]+)", str(error))
        if n_trials or (plain.suffix.lower() == ".fif" and _holds_epochs(plain)):
            return _epoch(plain, path, part, int(n_trials[1]) if n_trials else 0)
        raise
    if part:
        raise InputError(f"{path} is continuous and holds no epochs. Remove #{part}.")
    return Signals.of_raw(raw, str(path))


def may_have_parts(path: Path) -> bool:
    """Whether a file of this format can hold several epochs or streams."""
    return _WITH_PARTS.fullmatch(path.name) is not None


def files_of(path: Path) -> list[Path]:
    """List every file that reading `path` depends on."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    suffix = path.suffix.lower()
    others = [path.with_suffix(other) for other in _COMPANION_SUFFIXES.get(suffix, [])]
    if suffix == ".vhdr":
        others = _brainvision_companions(path)
    elif suffix == ".fif":  # MNE splits a large recording into raw.fif, raw-1.fif and so on
        others = sorted(path.parent.glob(f"{glob.escape(path.stem)}-[0-9].fif"))
    return [path, *(other for other in others if other.exists())]


def _checked_raw(plain: Path, path: Path) -> BaseRaw:
    suffix, preload = plain.suffix.lower(), False
    if suffix in (".edf", ".bdf"):
        # MNE resamples slower channels, and leaves an edge wherever it reads in parts.
        preload = len(_check_edf(plain, path)) > 1
    elif suffix == ".set":
        check_mat(plain)
    elif suffix == ".vhdr":
        _check_brainvision(plain)
    elif suffix in (".eeg", ".vmrk", ".fdt"):
        header = path.with_suffix(".set" if suffix == ".fdt" else ".vhdr")
        if header.exists():
            raise InputError(f"{path} is part of a recording. Give its header, {header.name}.")
    raw = _read_raw(plain, path, preload)
    if suffix == ".set":
        _check_eeglab(raw)
    return raw


def _holds_epochs(plain: Path) -> bool:
    from mne import what

    with warnings.catch_warnings(action="ignore"):
        return what(plain) == "epochs"


def _epoch(plain: Path, path: Path, part: str, n_trials: int) -> Signals:
    """Open one epoch of a FIF file, or of an EEGLAB file that holds `n_trials`."""
    import mne

    if n_trials:
        # With events given, MNE does not need the file's table of epochs, which may be absent.
        events = np.column_stack([np.arange(n_trials), np.tile([0, 1], (n_trials, 1))])
        epochs = mne.read_epochs_eeglab(plain, events, {"epoch": 1}, verbose="error")
    else:
        epochs = mne.read_epochs(plain, preload=False, verbose="error")
    count = len(epochs.events)
    if part not in map(str, range(1, count + 1)):
        raise InputError(
            f"{path} holds {count} epochs{f', and none is #{part}' if part else ''}. Give each "
            f"trial a row, with {path.name}#1 to {path.name}#{count} as its eeg."
        )
    samples = epochs.get_data(item=int(part) - 1, verbose="error")[0]
    raw = mne.io.RawArray(samples, epochs.info, verbose="error")
    signals, origin_s = Signals.of_raw(raw, f"{path}#{part}"), -float(epochs.tmin)
    if n_trials:  # EEGLAB counts the latencies of events through all epochs, end to end
        with mne.use_log_level("error"):
            notes = mne.read_annotations(plain)
        onsets = notes.onset - (int(part) - 1) * signals.n_times / signals.sfreq
        found = list(zip(onsets, np.nan_to_num(notes.duration), notes.description, strict=True))
    else:
        own = epochs.get_annotations_per_epoch()[int(part) - 1]
        found = [(onset + origin_s, duration, text) for onset, duration, text, *_ in own]
    markers = tuple(
        Marker(str(text), float(onset), float(onset + duration))
        for onset, duration, text in found
        if onset + duration > -1e-6 and round(onset * signals.sfreq) < signals.n_times
    )
    if origin_s < 0:
        warn(f"{signals.name} begins {-origin_s:g} s after its event. Cut the stimulus to match.")
    return replace(signals, markers=markers, origin_s=max(origin_s, 0.0))


def _read_raw(plain: Path, path: Path, preload: bool) -> BaseRaw:
    from mne.io import read_raw

    # The standard asks for UTF-8 annotations, but many recorders write Latin-1.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            raw = read_raw(plain, preload=preload, verbose="warning")
        except Exception as error:
            if "Unsupported file type" in str(error):
                raise InputError(
                    f"{path} cannot be read as EEG, because its format is not known. "
                    f"Export it as {_FORMATS}."
                ) from error
            if "latin1" not in str(error):
                raise
            raw = read_raw(plain, preload=preload, verbose="warning", encoding="latin1")
    for message in (str(warning.message) for warning in caught):
        if message.startswith("Invalid tag"):
            raise InputError(f"{path} is truncated ({message}). Copy or download it again.")
        if "outside data range" in message:
            warn(f"{path} has markers beyond its last sample. It may be truncated.")
    return raw


def _check_edf(plain: Path, path: Path) -> set[int]:
    """Refuse what MNE would read without complaint. Returns the signals' samples per record."""
    header = EdfHeader.read(plain)
    if len(header.labels) < header.n_signals:
        raise truncated(path, f"{plain.stat().st_size} bytes", f"{header.n_signals} channels")
    if header.is_bdf != (plain.suffix.lower() == ".bdf"):
        kind = "bdf" if header.is_bdf else "edf"
        raise InputError(f"{path} holds {kind.upper()} data. Rename it to end in .{kind}.")
    if header.n_records < header.n_records_promised:
        raise truncated(path, f"{header.n_records} data records", str(header.n_records_promised))
    return {n for n, notes in zip(header.counts, header.holds_notes, strict=True) if not notes}


def _check_eeglab(raw: BaseRaw) -> None:
    data, promised = Path(str(raw.filenames[0])), 4 * len(raw.ch_names) * raw.n_times
    if data.suffix.lower() == ".fdt" and data.stat().st_size < promised:
        raise truncated(data, f"{data.stat().st_size} bytes", str(promised))


def _check_brainvision(path: Path) -> None:
    for companion in _brainvision_companions(path):
        if not companion.exists():
            raise InputError(
                f"{path} refers to {companion.name}, which is not beside it. If the files were "
                "renamed, change DataFile and MarkerFile in the header to match."
            )
    header = brainvision_entries(path)
    if header.get("DataFormat") == "BINARY" and header.get("BinaryFormat") in _BRAINVISION_BYTES:
        data = path.parent / header["DataFile"]
        frame = int(header["NumberOfChannels"]) * _BRAINVISION_BYTES[header["BinaryFormat"]]
        size = data.stat().st_size
        promised = frame * max(int(header.get("DataPoints", 0)), -(-size // frame), 1)
        if size < promised:
            raise truncated(data, f"{size} bytes", f"at least {promised}")


def _brainvision_companions(path: Path) -> list[Path]:
    header = brainvision_entries(path)
    return [path.parent / header[key] for key in ("DataFile", "MarkerFile") if key in header]
