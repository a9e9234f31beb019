"""Small files in the layouts of KUL, DTU, AV-GC-AAD and CND, with a response to one talker."""

import zipfile
import zlib

import numpy as np
import pandas as pd
import soundfile

from aad_torch.channels import BIOSEMI64
from tests.datasets.mat_files import cell, write_mat
from tests.datasets.sparrkulee_layout import DELAY, SFREQ, envelope

AUDIO_SFREQ = 16_000
DELAY_S = DELAY / SFREQ
_PATTERN = np.random.default_rng(0).standard_normal(80)

# (attended ear, left file, right file): attention swaps over one pair, and trial 4 repeats trial 1.
KUL_TRIALS = (
    ("R", "part1_track2_hrtf", "part1_track1_hrtf"),
    ("L", "part2_track1_dry", "part2_track2_dry"),
    ("L", "part1_track2_dry", "part1_track1_dry"),
    ("R", "rep_part1_track2_dry", "rep_part1_track1_dry"),
)
# (attended sex, male file, female file); the row without a female talker is single-talker.
DTU_ROWS = (
    (2, "aske_story1_trial_1", "marianne_story3_trial_1"),
    (1, "dss", ""),
    (1, "aske_story1_trial_2", "marianne_story3_trial_2"),
    (2, "aske_story2_trial_1", "marianne_story4_trial_1"),
)
# (condition, first side, left podcast, right podcast), in the order of `data`.
AVGC_TRIALS = (
    ("FixedVideo1", "right", "België", "trein"),
    ("MovingTargetNoise2", "left", "bloed", "drugs"),
    ("NoVisuals1", "left", "Waze", "zetel"),
)


def speech(name, duration_s, sfreq):
    """The envelope of a story. It opens the same way however long it is."""
    values = envelope(name, duration_s + 1)
    times = np.arange(round(duration_s * sfreq)) / sfreq
    return np.interp(times, np.arange(len(values)) / SFREQ, values)


def eeg(name, duration_s, sfreq, n_channels=64, late_s=0.0, seed=""):
    """Shape (n_times, n_channels): noise, and a response that trails the story by `DELAY_S`."""
    response = speech(name, duration_s, sfreq)
    response = np.roll(response - response.mean(), round((DELAY_S + late_s) * sfreq))
    rng = np.random.default_rng(zlib.crc32(f"{name} {seed}".encode()))
    noise = 5 * rng.standard_normal((len(response), n_channels))
    return np.round(noise + 4 * np.outer(response, _PATTERN[:n_channels]), 1).astype(np.float32)


def write_wav(path, name, duration_s):
    level = speech(name, duration_s, AUDIO_SFREQ) ** (1 / 0.6)
    carrier = np.random.default_rng(0).standard_normal(len(level))
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, 0.02 * level * carrier, AUDIO_SFREQ, "PCM_16")


def write_kul(root, subjects=("S1",), version="v7", duration_s=12, late_s=0.0):
    """The HRTF files hold another story, so that reading them loses the effect."""
    for story in (f"part{part}_track{track}" for part in (1, 2) for track in (1, 2)):
        write_wav(root / f"stimuli/{story}_dry.wav", story, duration_s + 7)
        write_wav(root / f"stimuli/rep_{story}_dry.wav", story, duration_s / 2 + 1)
        write_wav(root / f"stimuli/{story}_hrtf.wav", "other", 1)
    for subject in subjects:
        trials = []
        for number, (ear, *files) in enumerate(KUL_TRIALS, start=1):
            *repeated, part, track, condition = files["LR".index(ear)].split("_")
            length_s = duration_s / 2 if repeated else duration_s
            samples = eeg(f"{part}_{track}", length_s, 128, 64, late_s, (subject, number))
            trial = {
                "RawData": {"EegData": samples, "Channels": np.arange(1.0, 65)[None]},
                "FileHeader": {"SampleRate": 128, "Channels": _labels("Label", BIOSEMI64)},
                "attended_ear": ear,
                "stimuli": cell([[f"{file}.wav"] for file in files]),
                "attended_track": int(track[-1]),
                "condition": condition.upper() if number == 1 else condition,
                "experiment": 3 if repeated else int(track[-1]),
                "part": 9 if repeated else int(part[-1]),
                "repetition": len(repeated),
                "TrialID": number,
                "subject": subject,
            }
            trials.append(trial)
        write_mat(root / f"{subject}.mat", {"trials": trials}, version)
    return root


def write_dtu_preprocessed(root, subjects=("S1",), version="v7", duration_s=22):
    """Every other listener attends the other talker, hears another order, and has another gain."""
    for index, subject in enumerate(subjects):
        rows = [row for row in DTU_ROWS if row[2]]
        if index % 2:
            rows = [(3 - sex, *files) for sex, *files in reversed(rows)]
        attended, ignored = ([row[row[0] if a else 3 - row[0]] for row in rows] for a in (1, 0))
        data = {
            "eeg": [eeg(name, duration_s, 64, 66, seed=subject) for name in attended],
            "wavA": [(1 + index) * speech(name, duration_s, 64)[:, None] for name in attended],
            "wavB": [speech(name, duration_s, 64)[:, None] for name in ignored],
            "fsample": {"eeg": 64, "wavA": 64, "wavB": 64},
            "event": {"eeg": tuple({"sample": 1, "value": [row[0]]} for row in rows)},
            "dim": {"chan": {"eeg": [[*BIOSEMI64, "EXG1", "EXG2"]] * len(rows)}},
        }
        write_mat(root / f"{subject}_data_preproc.mat", {"data": data}, version)
    return root


def write_dtu_raw(root, subject="S1", version="v7", trial_s=50, sfreq=512, form="table", lost=None):
    """Row 3 has no end code, and holds a stray event with the code that starts row 4."""
    triggers, events, pieces = (254, 135, 254, 192), [], []
    for number, (sex, *files) in enumerate(DTU_ROWS, start=1):
        for file in filter(None, files):
            write_wav(root / f"AUDIO/{file}.wav", file, trial_s)
        pieces.append(eeg("pause", 1 + number / 2, sfreq, 73))
        start = sum(map(len, pieces)) + 1
        pieces.append(eeg(files[sex - 1], trial_s, sfreq, 73))
        pieces[-1][0, 0] = 100 + number  # marks the trial's first sample
        events += [] if number == lost else [(start, triggers[number - 1])]
        end = (start + trial_s * sfreq // 3, 192) if number == 3 else (start + trial_s * sfreq, 191)
        events.append(end)
    samples, codes = zip(*events, strict=True)
    data = {
        "eeg": [np.concatenate(pieces)],
        "fsample": {"eeg": sfreq},
        "event": {"eeg": {"sample": np.array([samples], float).T, "value": list(codes)}},
        "dim": {"chan": {"eeg": [[*BIOSEMI64, *(f"EXG{i}" for i in range(1, 9)), "Status"]]}},
    }
    table = pd.DataFrame(
        {
            "attend_mf": [float(row[0]) for row in DTU_ROWS],
            "attend_lr": [1.0, 1.0, 2.0, 2.0],
            "acoustic_condition": [3.0, 1.0, 2.0, 1.0],
            "n_speakers": [2.0 if row[2] else 1.0 for row in DTU_ROWS],
            "wavfile_male": [f"{row[1]}.wav" for row in DTU_ROWS],
            "wavfile_female": [row[2] and f"{row[2]}.wav" for row in DTU_ROWS],
            "trigger": np.array(triggers, float),
        }
    )
    forms = {
        "table": table,
        "rows": tuple(table.to_dict("records")),
        "columns": table.to_dict("list"),
    }
    write_mat(root / f"{subject}.mat", {"data": data, "expinfo": forms.get(form, 0)}, version)
    return root


def write_avgc(root, subject="sub01", version="v7", duration_s=12, **changes):
    """sub16 lacks P9 and has a faint P1; in sub07 the playback of the third trial stalls."""
    names = [name for name in BIOSEMI64 if (subject, name) != ("sub16", "P9")]
    names += ["EXG3", "EXG4", "EXG5", "EXG6"]
    data, metadata, rows, envelopes = [], [], [], {"attended": [], "unattended": []}
    for index, (condition, side, left, right) in enumerate(AVGC_TRIALS):
        talkers = (left, right) if side == "left" else (right, left)
        for role, talker in zip(envelopes, talkers, strict=True):
            envelopes[role].append(speech(talker, duration_s + 3 / 128, 128)[:, None])
        data.append(eeg(talkers[0], duration_s, 128, len(names), seed=subject))
        data[-1][:, names.index("P1")] *= 0.01 if subject == "sub16" else 1
        pulses = 5000.0 + 8192 * np.arange(duration_s)
        pulses[1:] += 380 if (subject, index) == ("sub07", 2) else 0
        header = {
            "Channels": _labels("Label", names),
            "DateTime": f"2022-03-01 1{(index + 1) % 3}:00:00",
        }
        triggers = np.insert(pulses, 1, 5900)[:, None]  # with a spurious event
        metadata.append({"FileHeader": header, "RawData": {"Triggers": triggers}})
        rows.append(
            {
                "conditionID": condition.replace("Fixed", "Static"),
                "left": f"{left}.wav",
                "right": f"{right}.wav",
                "first_attended_side": side[0].upper(),
                "switch_times": duration_s / 2,
            }
        )
    variables = {
        "data": data,
        "fs": 128,
        "subjID": f"2024-AV-GC-AAD-{subject}",
        "stimulus": {f"{role}Envelopes": values for role, values in envelopes.items()},
        "conditionID": [trial[0] for trial in AVGC_TRIALS],
        "initAttention": [trial[1] for trial in AVGC_TRIALS],
        "metadata": metadata,
        "randomization": rows[1:] + rows[:1],
    }
    write_mat(root / f"2024-AV-GC-AAD-{subject}_preprocessed.mat", variables | changes, version)
    return root


def write_cnd(
    root,
    trials=(("a", "b"), ("c", "d"), ("b", "a")),
    version="v7",
    duration_s=22,
    variable="eeg",
    files=("dataSub1.mat", "dataStim.mat"),
    **changes,
):
    """Each trial lists its talkers, the attended one last. A change to None removes a field."""
    stim = {
        "data": cell(
            [[speech(t, duration_s, 64)[:, None] for t in ts] for ts in zip(*trials, strict=True)]
        ),
        "names": ["Ignored envelope", "Attended envelope"][-len(trials[0]) :],
        "fs": 64,
        "stimIdxs": np.arange(1.0, len(trials) + 1)[None],
        "condIdxs": 1.0 + np.arange(len(trials))[None] % 2,
        "condNames": ["quiet", "noise"],
    }
    padded = [
        np.concatenate([eeg("pause", 1, 128, 66), eeg(t[-1], duration_s + 1, 128, 66, seed=files)])
        for t in trials
    ]
    neural = {
        "data": [samples[:, :64] for samples in padded],
        "fs": 128,
        "dataType": "EEG",
        "chanlocs": _labels("labels", BIOSEMI64),
        "extChan": [{"data": [samples[:, 64:] for samples in padded], "description": "Mastoids"}],
        "origTrialPosition": np.arange(len(trials), 0.0, -1)[None],
        "paddingStartSample": 128,
    }
    neural = {key: value for key, value in (neural | changes).items() if value is not None}
    write_mat(root / "dataCND" / files[0], {variable: neural}, version)
    write_mat(root / "dataCND" / files[1], {"stim": stim}, version)
    return root


def pack(archive, paths):
    """Move files into a zip archive, under their folder's name."""
    with zipfile.ZipFile(archive, "w") as zipped:
        for path in list(paths):
            zipped.write(path, f"{path.parent.name}/{path.name}")
            zipped.writestr(f"__MACOSX/._{path.name}", "")
            path.unlink()
    return archive


def read(dataset):
    return [recording for entry in dataset.entries() for recording in entry.read()]


def found_response(recording, start_s=0.0, stop_s=None):
    """The talker that the EEG follows, and the lag in seconds, by plain cross-correlation."""
    times = np.arange(recording.n_times) / recording.sfreq
    if recording.sounds:
        talkers = [_loudness(*sound.read()) for sound in recording.sounds]
    else:
        talkers = [(talker[0].numpy(), recording.stimulus_sfreq) for talker in recording.stimuli]
    chosen = (start_s <= times) & (times < (stop_s or np.inf))
    samples = recording.eeg.numpy()[:, chosen]
    power = np.zeros((len(talkers), 16))
    for talker, lag in np.ndindex(power.shape):
        values, sfreq = talkers[talker]
        delayed = np.interp(times[chosen] - lag / SFREQ, np.arange(len(values)) / sfreq, values)
        power[talker, lag] = np.square(samples @ (delayed - delayed.mean())).sum() / delayed.var()
    talker, lag = np.unravel_index(power.argmax(), power.shape)
    assert power.max() > 3 * np.median(power), f"{recording.name} follows no talker"
    return talker, lag / SFREQ


def _loudness(samples, sfreq):
    step = round(sfreq / 500)
    blocks = samples.numpy()[: len(samples) // step * step].reshape(-1, step)
    return (np.abs(blocks) ** 0.6).mean(axis=1), sfreq / step


def _labels(field, names):
    return tuple({field: name} for name in names)
