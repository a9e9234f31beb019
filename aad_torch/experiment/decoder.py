"""A run's saved model, ready for new recordings."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from aad_torch.config import Config, build, top_level_settings
from aad_torch.datasets.in_memory import InMemory
from aad_torch.errors import InputError
from aad_torch.experiment.inputs import Inputs
from aad_torch.experiment.objects import node_of
from aad_torch.experiment.pretraining import Pretraining
from aad_torch.models.scoring import correlate_windows, reconstruct, reconstructs, score_windows
from aad_torch.recording import Recording
from aad_torch.results.results import RunFolder
from aad_torch.settings import require_number
from aad_torch.splits.folds import Fold, SegmentBounds
from aad_torch.splits.scaling import SegmentScaler
from aad_torch.splits.segments import Segment
from aad_torch.tasks.task import Task
from aad_torch.training.model_index import ModelIndex
from aad_torch.training.model_store import ModelFactory, ModelStore

_USUAL_WINDOW_S = 5.0


class Decoder:
    """The model that a run keeps for new data. `Results.decoder` makes one. It runs on the CPU.

    Attributes
    ----------
    model : torch.nn.Module
    channels : tuple of str
        The channels that it reads, in order.
    sfreq : float
        The rate that it works at, in hertz.
    """

    def __init__(
        self, run: RunFolder, config: Config, subject: str | None, view: str | None
    ) -> None:
        run.require_finished()
        if not run.info.get("model"):
            raise InputError(f"task={run.info['task']} fits no model, so its run has no decoder.")
        if source := run.info.get("source_run"):  # it only tested that run's models again
            run = RunFolder.open(source)
        self.config = top_level_settings() | config
        self.index = ModelIndex.load(run.path / "models")
        subjects = [s.subject for s in self.index.fold_sets if s.subject is not None]
        self.subject = _chosen("subject", subject, subjects) if subjects else None
        view = _chosen("view", view, list(self.index.views))
        fold_set = self.index.fold_set_for(self.subject)
        store = ModelStore(run.path / "models", ModelFactory.of(config["model"]), self.index.shape)
        self._pretraining = Pretraining.saved(store.factory, store.folder)
        last = len(fold_set.folds) - 1
        self.fitted = store.decoder(fold_set, view, last, torch.device("cpu"))
        self.view = self.fitted.view
        self.model: nn.Module = self.fitted.model
        self.channels, self.sfreq = fold_set.channels, self.index.shape["sfreq"]

    def __repr__(self) -> str:
        return (
            f"<Decoder of {self.subject or 'all listeners'}: {type(self.model).__name__} on "
            f"{len(self.channels)} channels at {self.sfreq:g} Hz>"
        )

    @torch.no_grad()
    def predict(self, recording: Recording, window_s: float | None = None) -> Tensor:
        """Take a recording through the run's recipe, its scaling and the model.

        Parameters
        ----------
        recording
            As it would be given to `aad_torch.run`. To be reconstructed, it needs no stimulus.
        window_s
            Asks for each candidate's score in consecutive windows of this many seconds. A model
            that only scores candidates, such as CCA, always gives those, by default for 5 s.

        Returns
        -------
        Tensor
            The reconstructed stimulus, shape (n_features, n_times), at `sfreq`. A forward model
            gives the EEG, shape (n_channels, n_times). Scores have shape (n_windows,
            n_candidates): the talkers in their order, or the match and then its imposters.
        """
        is_forward = self.index.shape["direction"] != "backward"
        if window_s is None and reconstructs(self.model):
            segment = self._segment(recording, needs_stimuli=is_forward)
            return reconstruct(
                self.model, (segment.attended if is_forward else segment.eeg)()[None]
            )[0]
        if is_forward:
            raise InputError("A forward model scores no candidates. Leave window_s out.")
        window_s = _USUAL_WINDOW_S if window_s is None else window_s
        require_number("window_s", window_s, 3 / self.sfreq)
        return self._scores(self._segment(recording, needs_stimuli=True), window_s)

    def _scores(self, segment: Segment, window_s: float) -> Tensor:
        task = build("task", self.config["task"], Task)  # type: ignore[type-abstract]
        length, candidates = round(window_s * self.sfreq), task.candidates
        windows = candidates.windows(segment, length, length)
        if not len(windows):
            raise InputError(
                f"{segment.recording.name} lasts {segment.recording.duration_s:.1f} s, too short "
                f"for windows of {window_s:g} s. Give a smaller window_s."
            )
        eeg, stimuli = segment.eeg()[None], candidates.stimuli(segment)[None]
        if reconstructs(self.model):
            guess = reconstruct(self.model, eeg)
            return correlate_windows(guess, stimuli, windows, getattr(task, "method", "pearson"))[
                0, 0
            ]
        if candidates.count(segment) < 2:
            raise InputError(f"{segment.recording.name} has one talker. Give the ignored ones too.")
        return score_windows(self.model, eeg, stimuli, windows)[0].mean(0)

    def _segment(self, recording: Recording, needs_stimuli: bool) -> Segment:
        """The whole recording, scaled by the statistics of its valid spans."""
        ready = self._prepared(recording)
        if not needs_stimuli:
            silence = torch.zeros(1, self.index.shape["n_features"], ready.n_times)
            ready = replace(ready, stimuli=silence, stimulus_sfreq=ready.sfreq)
        scaler = SegmentScaler({self.view: [ready]}, self.index.scaling)
        self.index.check(ready, self.index.fold_set_for(self.subject))
        scaler = self._pretraining.scaler_for(scaler, None, torch.device("cpu"))
        valid = tuple(SegmentBounds(0, *span) for span in ready.valid_samples())
        whole = SegmentBounds(0, 0, ready.n_times)
        return scaler.segment(self.view, whole, Fold(valid, (whole,), ()), self.channels)

    def _prepared(self, recording: Recording) -> Recording:
        if not isinstance(recording, Recording):
            raise InputError(
                f"recording is a {type(recording).__name__}. Give one Recording, as "
                "Recording.from_arrays and Recording.from_mne make them."
            )
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache_dir:
            data = node_of("data", InMemory([recording]))
            here = {"data": data, "cache_dir": cache_dir, "device": "cpu"}
            return Inputs.of(self.config | here).prepare().views[self.view][0]


def _chosen(key: str, given: str | None, choices: Sequence[str]) -> str:
    chosen = choices[0] if given is None and len(choices) == 1 else str(given)
    if chosen not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{key} is {given!r}. The run has a model for each of {listed}: name one.")
    return chosen
