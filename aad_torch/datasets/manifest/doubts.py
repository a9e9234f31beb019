"""Warnings about a manifest that can be read, but probably does not say what was meant."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from aad_torch.datasets.manifest.batch import rows_called
from aad_torch.datasets.manifest.cells import is_padded
from aad_torch.datasets.manifest.trial import SETTINGS, Trial
from aad_torch.errors import warn
from aad_torch.recording import Label

_ACCOUNTING = re.compile(r"\([\d.,]+\)|[\d.,]+-")
_DATE_COLUMN = re.compile(r"(.*_)?(date|dob|birth\w*|born|day)(_.*)?")
_COLUMNS = (*SETTINGS, "listening")
_OTHER_NAMES = {
    "audio": "stimulus",
    "envelope": "stimulus",
    "sound": "stimulus",
    "speech": "stimulus",
    "wav": "stimulus",
    "attended": "stimulus",
    "stimuli": "stimulus",
    "unattended": "ignored",
    "fs": "eeg_sfreq",
    "sfreq": "eeg_sfreq",
    "unit": "eeg_unit",
    "units": "eeg_unit",
    "montage": "channels",
    "bad": "bad_s",
    "bads": "bad_channels",
    "stop_trigger": "end_trigger",
    "trigger_end": "end_trigger",
    "start_trigger": "trigger",
    "marker": "trigger",
    "onset": "onset_s",
}


def doubt_columns(path: Path, columns: Sequence[str]) -> None:
    """A misspelled onset_s would otherwise pass for a label, and misalign every trial."""
    absent = [column for column in _COLUMNS if column not in columns]
    for column in (column for column in columns if column not in _COLUMNS):
        stem = re.sub(r"_?(file|filename|file_name|path|code)$", "", column)
        close = difflib.get_close_matches(stem, _COLUMNS, n=1, cutoff=0.8)
        meant = _OTHER_NAMES.get(stem, close[0] if close else None)
        if meant in absent:
            warn(f"{path}: the column {column} is only kept as a label. Is {meant} meant?")


def doubt_cells(path: Path, trials: Mapping[int, Trial]) -> None:
    """Warn of a cell that has no effect, and of one that was probably left empty by mistake."""
    if lines := [line for line, t in trials.items() if t.eeg_unit and not t.eeg.is_array]:
        warn(f"{path}, {rows_called(lines)}: eeg_unit is not used, as the file has its own unit.")
    placed = [trial.eeg for trial in trials.values() if trial.is_placed]
    cut_files, is_usual = set(placed), len(placed) > len(trials) / 2
    unplaced = {line: t for line, t in trials.items() if not (t.is_placed or t.sound_channel)}
    if lines := [line for line, trial in unplaced.items() if is_usual or trial.eeg in cut_files]:
        warn(
            f"{path}, {rows_called(lines)}: no onset_s or trigger, unlike other rows. The trial "
            "begins with the EEG file; write 0 under onset_s if that is meant."
        )


def doubt_rows(path: Path, trials: Mapping[int, Trial]) -> None:
    """Warn of what would put the same listener or the same samples on both sides of a split."""
    spellings, stretches = defaultdict(set), defaultdict(list)
    for line, trial in trials.items():
        spellings[trial.subject.casefold()].add(trial.subject)
        if trial.sound_channel is None:
            start = trial.onset_s or 0.0
            stop = start + (trial.duration_s or 0.0)
            stretches[trial.eeg, trial.trigger].append((start, stop, line))
    for subjects in (sorted(names) for names in spellings.values() if len(names) > 1):
        warn(f"{path}: {' and '.join(subjects)} count as different listeners.")
    shared = {
        line
        for own in stretches.values()
        for (start, stop, first), (following, _, second) in pairwise(sorted(own))
        if following == start or following < stop - 0.05  # less is rounding
        for line in (first, second)
    }
    # Whether such a trigger occurs once or several times shows only when the file is opened.
    if unnumbered := {n for n in shared if "#" not in (trials[n].trigger or "#")}:
        warn(
            f"{path}: {rows_called(sorted(unnumbered))} repeat a trigger within one file. If they "
            "are different trials, number its occurrences, as in 12#1 and 12#2."
        )
    if shared := shared - unnumbered:
        warn(
            f"{path}: {rows_called(sorted(shared))} share EEG samples. A model that is trained "
            "on one and tested on another will score too high."
        )


def doubt_labels(path: Path, trials: Mapping[int, Trial]) -> None:
    """Warn of labels that would split one level in two, or turn a column of numbers into text."""
    columns: dict[str, dict[Label, int]] = defaultdict(dict)  # each value's first row
    for line, trial in trials.items():
        for column, value in trial.labels.items():
            columns[column].setdefault(value, line)
    for column, values in columns.items():
        texts = [value for value in values if isinstance(value, str) and not is_padded(value)]
        numbers = [value for value in values if type(value) in (int, float)]
        spellings = defaultdict(list)
        for text in texts if column != "stimulus" else ():
            plain = unicodedata.normalize("NFKC", text).casefold().rstrip(".,;")
            spellings[re.sub("[ _]", "", plain)].append(repr(text))
        for same in (same for same in spellings.values() if len(same) > 1):
            warn(f"{path}: under {column}, {' and '.join(same)} count as different values.")
        odd = [t for t in texts if _ACCOUNTING.fullmatch(t) or (numbers and re.search(r"\d|^#", t))]
        if odd:
            warn(
                f"{path}, row {values[odd[0]]}: the {column} {odd[0]!r} is kept as text. If it is "
                "a number, write it like -2.5."
            )
        if _DATE_COLUMN.fullmatch(column) and (days := [n for n in numbers if _is_serial(n)]):
            warn(
                f"{path}, row {values[days[0]]}: the {column} {days[0]} is kept as a number. If it "
                "is a spreadsheet's count of days, write the date like 2024-03-15."
            )


def _is_serial(value: Label) -> bool:
    """Whether a spreadsheet would show the number as a day between 1927 and 2064."""
    return 10_000 < float(value) < 60_000
