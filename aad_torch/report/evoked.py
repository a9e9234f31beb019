"""A run's response functions as MNE's `Evoked`."""

import mne
import numpy as np

from aad_torch.channels import is_scalp, standard_names
from aad_torch.errors import InputError
from aad_torch.results.results import RunFolder

_VOLTS = 1e-6  # recordings hold microvolts


def to_evoked(run: RunFolder, choices: dict[str, str | None]) -> mne.Evoked:
    """Average the rows of trf.csv that `choices` pick. None asks for a column's only value."""
    rows = run.table("trf")
    if rows.empty:
        raise InputError("The run has no response functions. Use task=encoding, or trf.fit=true.")
    for column, choice in choices.items():
        known = list(rows[column].unique())
        if choice is None and (column == "subject" or len(known) == 1):
            continue
        alike = [name for name in known if name.casefold() == str(choice).casefold()]
        if not alike:
            listed = ", ".join(repr(name) for name in known if name) or "none"
            raise InputError(f"{column} is {choice!r}. Choose from those of this run: {listed}.")
        rows = rows[rows[column] == (str(choice) if str(choice) in alike else alike[0])]
    mean = rows.pivot_table("value", "channel", "lag_s", sort=False).sort_index(axis=1)
    names = list(standard_names(list(mean.index)))
    sfreq = run.info.get("sfreq") or 1 / np.diff(mean.columns).mean()
    info = mne.create_info(names, sfreq, "eeg")
    if any(map(is_scalp, names)):
        info.set_montage("spherical_1005", on_missing="ignore", verbose="error")
    comment = ", ".join(filter(None, rows.iloc[0][["feature", "talker", "level"]]))
    n_listeners = rows["subject"].nunique()
    return mne.EvokedArray(_VOLTS * mean.to_numpy(), info, mean.columns[0], comment, n_listeners)
