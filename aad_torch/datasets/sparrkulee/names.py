"""What the names of files and stimuli say."""

import re
from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

from aad_torch.recording import Label

_RUN = re.compile(
    r"(sub-[A-Za-z0-9]+)_ses-([A-Za-z0-9]+)_task-(listeningActive|restingState)"
    r"_run-([0-9]{1,4})(_.+)"
)
_DERIVATIVE = re.compile(r"_desc-preproc-audio-(\w+)_eeg\.npy")
_SPLIT_EEG = re.compile(r"(?:train|val|test)_-_(sub-[A-Za-z0-9]+)_-_(\w+)_-_eeg\.npy")
_REFERENCE_VARIANT = re.compile(r"audiobook_1_(artefact|[12](_shifted)?)")
_REFERENCE_HALF_S = 468.0  # the place of the cut is not published; audiobook_1 lasts 937 s
_LAST_LISTENERS = (26, 31, 36, 42, 46, 48, 56, 62, 71, 78, 85)  # of each session
_SAW_VIDEO = {f"sub-{number:03}" for number in range(27, 37) if number != 30}


@dataclass(frozen=True, order=True)
class Run:
    subject: str
    session: str
    task: str
    number: str

    @property
    def is_rest(self) -> bool:
        return self.task == "restingState"

    @property
    def labels(self) -> dict[str, Label]:
        return {"session": self.session, "run": int(self.number)}

    def name(self, heard: str) -> str:
        return f"{self.subject}_run-{self.number}_{heard}"

    def file(self, ending: str) -> str:
        """One of the run's files in the BIDS tree. `beh/` has others of the same stem."""
        stem = f"{self.subject}_ses-{self.session}_task-{self.task}_run-{self.number}"
        return f"{self.subject}/ses-{self.session}/eeg/{stem}{ending}"


def parse_run(file_name: str) -> tuple[Run, str] | None:
    """The run that a file belongs to, and the rest of its name."""
    match = _RUN.fullmatch(file_name)
    return (Run(*match.groups()[:4]), match[5]) if match else None


def parse_derivative(file_name: str) -> tuple[Run, str] | None:
    """The run and the stimulus of a file of preprocessed EEG."""
    if (parsed := parse_run(file_name)) and (match := _DERIVATIVE.fullmatch(parsed[1])):
        return parsed[0], match[1]
    return None


def parse_split_eeg(file_name: str) -> tuple[str, str] | None:
    """The subject and the stimulus of a piece of EEG in `split_data`."""
    match = _SPLIT_EEG.fullmatch(file_name)
    return (match[1], match[2]) if match else None


def stimulus_labels(stimulus: str) -> dict[str, Label]:
    return {
        "stimulus": stimulus,
        "stimulus_type": stimulus.split("_")[0],
        "control_stimulus": bool(_REFERENCE_VARIANT.fullmatch(stimulus)),
    }


def stimulus_identity(stimulus: str) -> dict[str, Any]:
    """The Recording fields that let splits see that the variants repeat audiobook_1."""
    variant = _REFERENCE_VARIANT.fullmatch(stimulus)
    return {
        "stimulus_ids": ("audiobook_1" if variant else stimulus,),
        "stimulus_start_s": _REFERENCE_HALF_S if variant and variant[1][0] == "2" else 0.0,
    }


def saw_video(subject: str, stimulus: str) -> bool:
    return stimulus == "podcast_10" and subject in _SAW_VIDEO


def session_labels(subject: str) -> dict[str, Label]:
    """The listener's session as the paper lists it, for files whose names leave it out."""
    match = re.fullmatch(r"sub-([0-9]{3})", subject)
    if not match or not 1 <= int(match[1]) <= _LAST_LISTENERS[-1]:
        return {}
    index = bisect_left(_LAST_LISTENERS, int(match[1]))
    return {"session": f"varyingStories{index:02}" if index else "shortstories01"}
