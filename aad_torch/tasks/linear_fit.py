"""Linear models: gather each listener's moments once, and solve every fold from them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import torch
from torch import nn

from aad_torch.datasets.store import Store
from aad_torch.models.contract import LinearModel, Moments, Problem, Solution
from aad_torch.tasks.corpus import Corpus
from aad_torch.tasks.decoders import Shelf
from aad_torch.tasks.folds import Cut, Cuts, Fold
from aad_torch.tasks.pieces import Piece
from aad_torch.tasks.plans import Plan
from aad_torch.tasks.task import Calibration, Decoder, Task, Trial

# By training and cell. A cell holds the cuts that all the folds use together or not at all.
Gathered = dict[tuple[str, int], list[Moments]]


@dataclass(frozen=True)
class LinearFit:
    """One plan's models for one view."""

    plan: Plan
    view: str
    task: Task
    corpus: Corpus
    shelf: Shelf
    store: Store
    device: torch.device

    @cached_property
    def model(self) -> LinearModel:
        return cast(LinearModel, self.shelf.new_model(self.plan).to(self.device))

    def gather(self, subject: str) -> Gathered:
        """One listener's share of each cell, from the store if it is there."""
        cells: dict[int, list[Cut]] = defaultdict(list)
        for cut, cell in self._cells.items():
            if self.corpus.recordings[cut.recording].subject == subject:
                cells[cell].append(cut)
        return {
            (training, cell): self.store.fetch(
                "moments", self._key(training, cuts), partial(self._moments, training, cuts)
            )
            for training in self.task.trainings
            for cell, cuts in cells.items()
        }

    def add_up(self, shares: Iterable[Gathered]) -> Gathered:
        total: Gathered = defaultdict(list)
        for share in shares:
            for key, moments in share.items():
                total[key] += moments
        return {key: self._merged(moments) for key, moments in sorted(total.items())}

    def solve(self, gathered: Gathered) -> None:
        """Put every fold's model on the shelf."""
        solved = {training: self._solve(gathered, training) for training in self.task.trainings}
        calibrations: dict[object, Calibration] = {}
        for number, fold in enumerate(self.plan.folds):
            main = solved[""][number]
            # Folds that share their inner pairs have the same inner models.
            if self.task.calibrates and fold.inner not in calibrations:
                calibrations[fold.inner] = self.task.calibrate(self._held_out(fold, main))
            models = {t: self._ready(s[number].state, fold, fold.train) for t, s in solved.items()}
            path = self.shelf.path(self.plan, self.view, number)
            calibration = calibrations.get(fold.inner, {})
            self.shelf.save(path, models, calibration, main.validation, main.alpha, main.search)

    @cached_property
    def _cells(self) -> dict[Cut, int]:
        sets = dict.fromkeys(
            cuts
            for fold in self.plan.folds
            for pair in [(fold.train,), *fold.inner]
            for cuts in pair
        )
        uses: dict[Cut, list[int]] = defaultdict(list)
        for number, cuts in enumerate(sets):
            for cut in self._trainable(cuts):
                uses[cut].append(number)
        cells: dict[tuple[int, ...], int] = {}
        return {cut: cells.setdefault(tuple(uses[cut]), len(cells)) for cut in sorted(uses)}

    def _trainable(self, cuts: Cuts) -> Cuts:
        return self.task.trainable(cuts, self.corpus.recordings)

    def _piece(self, cut: Cut, fold: Fold) -> Piece:
        return self.corpus.piece(self.view, cut, fold, self.plan.channels)

    def _key(self, training: str, cuts: Sequence[Cut]) -> object:
        recordings, final = self.corpus.views[self.view], self.plan.folds[-1]
        pieces = [
            (recordings[cut.recording].key, cut[1:], [like[1:] for like in final.scaled_like(cut)])
            for cut in cuts
        ]
        # A task may choose its training pieces by any view.
        others = [[own[cut.recording].key for cut in cuts] for own in self.corpus.views.values()]
        selection = (training, self.task, others) if training else None
        segment_s = getattr(self.model, "segment_s", None)
        how = self.model.moments_key, segment_s, self.plan.channels, self.corpus.scaling
        return how, selection, pieces

    def _moments(self, training: str, cuts: Sequence[Cut]) -> list[Moments]:
        moments: list[Moments] = []
        for cut in cuts:
            # The final fold trains on every cut that any fold does, so it scales them alike.
            for piece in self.task.training_pieces(training, self._piece(cut, self.plan.folds[-1])):
                moments += self._gather(piece)
        return [{k: v.cpu() for k, v in each.items()} for each in self._merged(moments)]

    def _gather(self, piece: Piece) -> Iterator[Moments]:
        model, device = self.model, self.device
        if model.uses_labels:
            yield model.gather(piece.eeg().to(device), piece.attended()[None].to(device))
            return
        for segment in piece.segments(cast(float, model.segment_s)):
            yield model.gather(segment.eeg().to(device), segment.stimuli().to(device))

    def _merged(self, moments: list[Moments]) -> list[Moments]:
        """A model that labels segments itself needs them apart."""
        return [self.model.merge(moments)] if self.model.uses_labels and moments[1:] else moments

    def _pairs(self, fold: Fold) -> list[tuple[Cuts, Cuts]]:
        return [pair for pair in fold.inner if all(map(self._trainable, pair))]

    def _solve(self, gathered: Gathered, training: str) -> list[Solution]:
        # MPS has no float64.
        device = "cpu" if self.device.type == "mps" else self.device
        moments: list[Moments] = []
        places = {}
        for cell in sorted(set(self._cells.values())):
            places[cell] = range(len(moments), len(moments) + len(gathered[training, cell]))
            moments += [{k: v.to(device) for k, v in m.items()} for m in gathered[training, cell]]

        def indices(cuts: Cuts) -> tuple[int, ...]:
            return tuple(sorted({i for c in self._trainable(cuts) for i in places[self._cells[c]]}))

        problems = [
            Problem(
                indices(fold.train), tuple((indices(a), indices(b)) for a, b in self._pairs(fold))
            )
            for fold in self.plan.folds
        ]
        keep_inner = self.task.calibrates and not training
        if self.model.uses_labels:
            return self.model.solve(moments, problems, keep_inner)
        return _solve_unscored(self.model, moments, problems, keep_inner)

    def _held_out(self, fold: Fold, solution: Solution) -> Iterator[Trial]:
        for (train, held), state in zip(self._pairs(fold), solution.inner_states, strict=True):
            decoder = Decoder({"": self._ready(state, fold, train)}, {}, self.device)
            yield from (Trial(decoder, self._piece(cut, fold)) for cut in held)

    def _ready(self, state: dict[str, torch.Tensor], fold: Fold, train: Cuts) -> nn.Module:
        """The solved model, after any stage of its own that learns from windows."""
        model = self.shelf.with_state(self.plan, state).to(self.device)
        if callable(calibrate := getattr(model, "calibrate", None)):
            calibrate(self._examples(fold, train, cast(float, model.calibration_s)))
        return model

    def _examples(self, fold: Fold, train: Cuts, window_s: float) -> Iterator[object]:
        candidates = self.task.candidates
        for piece in (self._piece(cut, fold) for cut in train):
            length = round(window_s * piece.recording.sfreq)
            # Shorter windows will do where a piece is too short for the model's own.
            length = min(length, piece.n_times // candidates.count(piece))
            if len(windows := candidates.windows(piece, length, length)):
                stimuli = candidates.stimuli(piece)
                yield piece.eeg().to(self.device), stimuli.to(self.device), windows


def _solve_unscored(
    model: LinearModel, moments: Sequence[Moments], problems: Sequence[Problem], keep_inner: bool
) -> list[Solution]:
    """With no labels nothing is chosen by a score, so an inner model is just one more problem."""
    inner = [[train for train, _ in problem.inner if keep_inner] for problem in problems]
    sets = list(dict.fromkeys([*(p.train for p in problems), *(t for own in inner for t in own)]))
    solved = dict(zip(sets, model.solve(moments, [Problem(train) for train in sets]), strict=True))
    return [
        replace(solved[problem.train], inner_states=[solved[train].state for train in own])
        for problem, own in zip(problems, inner, strict=True)
    ]
