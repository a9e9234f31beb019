"""Test signals, and the slow way to the answers: through the lag matrix, in NumPy."""

import numpy as np
import torch
from scipy.signal import lfilter


def design(trials, shifts):
    """The lag matrix of all trials, with columns ordered by shift and then by channel."""
    blocks = []
    for trial in map(np.asarray, trials):
        n_times, reach = trial.shape[-1], max(abs(shift) for shift in shifts)
        padded = np.pad(trial.astype(float), ((0, 0), (reach, reach)))
        blocks.append(np.vstack([padded[:, reach + s : reach + s + n_times] for s in shifts]).T)
    return np.vstack(blocks)


def ridge(inputs, outputs, shifts, alpha):
    """Weights (n_outputs, n_inputs, n_shifts) and intercept."""
    x, y = design(inputs, shifts), design(outputs, [0])
    centred = x - x.mean(0)
    weights = np.linalg.solve(centred.T @ centred + alpha * np.eye(x.shape[1]), centred.T @ y)
    by_input = weights.reshape(len(shifts), len(inputs[0]), -1).transpose(2, 1, 0)
    return by_input, y.mean(0) - x.mean(0) @ weights


def mean_pearson(inputs, outputs, shifts, weights):
    predicted = design(inputs, shifts) @ weights.transpose(2, 1, 0).reshape(-1, len(weights))
    pairs = zip(predicted.T, design(outputs, [0]).T, strict=True)
    return np.mean([np.corrcoef(a, b)[0, 1] for a, b in pairs])


def listening(lengths, n_channels=4, n_features=1, delay=3, gain=1.0, seed=0):
    """Lists of EEG and stimulus: coloured, correlated noise off zero, plus a delayed response."""
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(n_channels, n_channels))
    scalp = gain * rng.normal(size=(n_channels, n_features))
    eeg, stimuli = [], []
    for n_times in lengths:
        stimulus = lfilter([1], [1, -0.5], rng.normal(size=(n_features, n_times + delay)))
        noise = mixing @ lfilter([1], [1, -0.8], rng.normal(size=(n_channels, n_times)))
        eeg.append(torch.tensor(noise + scalp @ stimulus[:, :n_times] + 2))
        stimuli.append(torch.tensor(stimulus[:, delay:] + 1))
    return eeg, stimuli
