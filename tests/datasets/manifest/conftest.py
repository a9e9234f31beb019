import numpy as np
import pytest

from tests.datasets.own_files import envelope, noise


@pytest.fixture
def row(tmp_path):
    """The cells for 20 s of EEG and an envelope, which lie in `tmp_path` beside another talker."""
    np.save(tmp_path / "eeg.npy", noise(4, 1280))
    np.save(tmp_path / "a.npy", envelope(20, 64, seed=1))
    np.save(tmp_path / "b.npy", envelope(20, 64, seed=2))
    return {"eeg": "eeg.npy", "eeg_sfreq": 64, "stimulus": "a.npy", "stimulus_sfreq": 64}
