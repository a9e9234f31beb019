"""Fitting all of a run's models, on one process or several."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import psutil
import torch
from torch import nn

from aad_torch.datasets.store import Store
from aad_torch.errors import InputError
from aad_torch.models.contract import LinearModel
from aad_torch.models.scoring import reconstructs
from aad_torch.progress import progress
from aad_torch.seeds import seed_for
from aad_torch.tasks.candidates import Candidates
from aad_torch.tasks.folds import Cuts, Fold
from aad_torch.tasks.linear_fit import Gathered, LinearFit
from aad_torch.tasks.pieces import Piece
from aad_torch.tasks.plans import Plan, file_name
from aad_torch.tasks.ranks import Ranks
from aad_torch.tasks.task import Decoder, Trial
from aad_torch.tasks.testing import Testing
from aad_torch.tasks.training import Training, train_network

if TYPE_CHECKING:
    from lightning import Trainer

_BYTES_PER_PARAMETER = 24  # weights, gradients, Adam's two moments, and the checkpoint's two copies


@dataclass(frozen=True)
class Fitting:
    """Fills the shelf that `testing` reads. What is on it already stays, so a run can resume."""

    testing: Testing
    training: Training
    store: Store
    make_trainer: "Callable[..., Trainer]"  # takes the name of a log, and settings of the Trainer
    checkpoints: Path
    ranks: Ranks

    def check(self) -> None:
        """Refuse a model that cannot be fitted here, before the long work."""
        plans, shelf = self.testing.plans, self.testing.shelf
        largest = max(plans, key=lambda plan: len(plan.channels))
        model = shelf.new_model(largest)
        if isinstance(model, LinearModel):
            needed = model.bytes_needed(len(largest.folds))
        else:
            needed = _BYTES_PER_PARAMETER * sum(p.numel() for p in model.parameters())
            for fold in (fold for plan in plans for fold in plan.folds):
                sets = (self._trainable(cuts) for cuts in fold.holdout())
                train, validation = (list(map(self.testing.corpus.outline, s)) for s in sets)
                self.training.check(train, validation, self._candidates(model))
        if needed > (free := _free_bytes(self.testing.device)):
            raise InputError(
                f"{shelf.blueprint.name} on {len(largest.channels)} channels at "
                f"{shelf.shape['sfreq']:g} Hz needs about {needed / 1e9:,.1f} GB, and "
                f"{free / 1e9:.1f} GB is free. Resample to a lower rate, or make the model smaller "
                "(for a linear one, narrow model.tmin to model.tmax)."
            )

    def run(self) -> None:
        testing = self.testing
        if not issubclass(testing.shelf.blueprint.target, LinearModel):
            self._train_networks()
        elif testing.plans[0].subject is None:
            self._solve_for_all(testing.plans[0])
        else:
            self._each_listener(self._solve_and_score, testing.waiting(self.ranks))
        self.ranks.wait()

    def _each_listener(
        self, step: Callable[[str], Mapping[str, float]], subjects: list[str]
    ) -> None:
        # Lightning takes seconds to import, which a config error need not wait for.
        from aad_torch.tasks.listener_loop import each_listener

        each_listener(step, subjects, partial(self.make_trainer, "linear"))

    def _linear_fits(self, plan: Plan) -> list[LinearFit]:
        t = self.testing
        fit = partial(LinearFit, plan, task=t.task, corpus=t.corpus, shelf=t.shelf)
        return [fit(view=view, store=self.store, device=t.device) for view in t.views]

    def _solve_and_score(self, subject: str) -> dict[str, float]:
        plan = next(plan for plan in self.testing.plans if plan.subject == subject)
        for fit in self._linear_fits(plan):
            fit.solve(fit.gather(subject))
        results = self.testing.score(subject).get("results")
        return {} if results is None else dict(results.groupby("metric")["value"].mean())

    def _solve_for_all(self, plan: Plan) -> None:
        fits = [f for f in self._linear_fits(plan) if not self.testing.shelf.holds(plan, f.view)]
        shares: dict[str, list[Gathered]] = defaultdict(list)

        def gather(subject: str) -> dict[str, float]:
            for fit in fits:
                shares[fit.view].append(fit.gather(subject))
            return {}

        self._each_listener(gather, list(self.ranks.share(self.testing.corpus.subjects)))
        for fit in progress(fits, "Solving"):
            total = fit.add_up(self.ranks.gather(fit.add_up(shares.pop(fit.view, []))))
            if self.ranks.leads:
                with torch.no_grad():
                    fit.solve(total)

    def _train_networks(self) -> None:
        testing = self.testing
        missing = [
            (plan, view, number)
            for plan in testing.plans
            for view in testing.views
            for number in range(len(plan.folds))
            if not testing.shelf.path(plan, view, number).exists()
        ]
        self.ranks.wait()
        for plan, view, number in progress(missing, "Training", unit="model"):
            self._train_fold(plan, view, number)

    def _train_fold(self, plan: Plan, view: str, number: int) -> None:
        task, shelf, fold = self.testing.task, self.testing.shelf, plan.folds[number]
        train, held = fold.holdout()
        pieces = partial(self._pieces, plan, view, fold)
        models, scores = {}, {}
        for training in task.trainings:
            name = plan.stem(view, number) + (f"_{file_name(training)}" if training else "")
            models[training] = model = shelf.new_model(plan, name)
            whole = pieces(self._trainable(train))
            scores[training] = train_network(
                model,
                [part for piece in whole for part in task.training_pieces(training, piece)],
                pieces(self._trainable(held)),
                self._candidates(model),
                self.training,
                partial(self.make_trainer, name),
                self.checkpoints / name,
                seed_for(shelf.seed, name),
            )
        if self.ranks.leads:
            device = self.testing.device
            decoder = Decoder({"": models[""].to(device)}, {}, device)
            with torch.no_grad():
                trials = (Trial(decoder, piece) for piece in pieces(held))
                calibration = task.calibrate(trials) if task.calibrates else {}
            shelf.save(shelf.path(plan, view, number), models, calibration, scores[""])

    def _pieces(self, plan: Plan, view: str, fold: Fold, cuts: Cuts) -> list[Piece]:
        return [self.testing.corpus.piece(view, cut, fold, plan.channels) for cut in cuts]

    def _trainable(self, cuts: Cuts) -> Cuts:
        return self.testing.task.trainable(cuts, self.testing.corpus.recordings)

    def _candidates(self, model: nn.Module) -> Candidates | None:
        return None if reconstructs(model) else self.testing.task.candidates


def _free_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[0]
    return psutil.virtual_memory().available
