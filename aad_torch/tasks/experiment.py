"""From prepared data to a run's tables, with models that are fitted here or were saved before."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import torch

from aad_torch.datasets.cache import Prepared
from aad_torch.datasets.store import Store
from aad_torch.errors import InputError
from aad_torch.models.contract import LinearModel
from aad_torch.tasks.catalogue import Catalogue, known
from aad_torch.tasks.corpus import Corpus
from aad_torch.tasks.decoders import Blueprint, Shelf
from aad_torch.tasks.fitting import Fitting
from aad_torch.tasks.plans import Plan, describe_split, make_plans, split_table
from aad_torch.tasks.ranks import Ranks
from aad_torch.tasks.sheet import Tables
from aad_torch.tasks.splits import Split
from aad_torch.tasks.task import Task
from aad_torch.tasks.testing import Testing, model_tables
from aad_torch.tasks.training import Training

if TYPE_CHECKING:
    from lightning import Trainer


@dataclass(frozen=True)
class Outcome:
    tables: Tables = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)  # for run.json


@dataclass(frozen=True)
class Experiment:
    """Every rank makes the same calls, and the leader alone gets the outcome."""

    data: Prepared
    task: Task
    blueprint: Blueprint
    folder: Path
    device: torch.device
    ranks: Ranks = field(default_factory=Ranks)

    @property
    def is_linear(self) -> bool:
        return issubclass(self.blueprint.target, LinearModel)

    def train(
        self,
        split: Split,
        training: Training,
        store: Store,
        make_trainer: "Callable[..., Trainer]",
        seed: int,
    ) -> Outcome:
        corpus = self._corpus(split.scaling)
        plans = make_plans(corpus, split, self.task, self.is_linear)
        shelf = Shelf(self.folder / "models", self.blueprint, self._shape(corpus, plans), seed)
        testing = self._testing(corpus, plans, shelf)
        checkpoints = self.folder / "checkpoints"
        fitting = Fitting(testing, training, store, make_trainer, checkpoints, self.ranks)
        fitting.check()
        recordings = known(corpus.recordings, self.data.checksums)
        catalogue = Catalogue(shelf.shape, testing.views, split.scaling, recordings, plans)
        if self.ranks.leads:
            catalogue.save(shelf.folder)
        fitting.run()
        outcome = self._test(testing, catalogue)
        if self.ranks.leads:
            outcome.tables.update(model_tables(plans, testing.views, shelf))
            # The final model's inner folds are the test folds, so its score is not counted.
            scores = outcome.tables["fits"].dropna(subset=["fold", "validation"])["validation"]
            outcome.info["validation_score"] = float(scores.mean()) if len(scores) else None
        return outcome

    def evaluate(self, models: Path, same_data: bool) -> Outcome:
        """Test the models that another run saved."""
        catalogue = Catalogue.load(models)
        corpus = self._corpus(catalogue.scaling)
        plans = catalogue.plans_on(corpus.recordings, self.data.checksums, by_name=same_data)
        testing = self._testing(corpus, plans, Shelf(models, self.blueprint, catalogue.shape))
        if not set(testing.views) <= set(catalogue.views):
            raise InputError(
                f"The models are for the views {list(catalogue.views)}, and this recipe gives "
                f"{list(testing.views)}. Keep the run's preprocess."
            )
        if self.task.direction != catalogue.shape["direction"]:
            raise InputError(
                f"The saved models run {catalogue.shape['direction']}, and this task needs "
                f"{self.task.direction} ones. Train with it instead."
            )
        return self._test(testing, catalogue)

    @cached_property
    def _left_out(self) -> dict[str, str]:
        return self.task.left_out(self.data.recordings)

    def _corpus(self, scaling: str) -> Corpus:
        views = self.data.views.items()
        taken = {view: [r for r in own if r.name not in self._left_out] for view, own in views}
        corpus = Corpus(taken, scaling)
        self.task.check(corpus.recordings)
        return corpus

    def _shape(self, corpus: Corpus, plans: Sequence[Plan]) -> dict[str, Any]:
        piece = corpus.outline(plans[0].folds[0].train[0])
        return {
            "sfreq": piece.recording.sfreq,
            "n_features": piece.stimuli(0, 1).shape[1],
            "n_candidates": self.task.candidates.count(piece),
            "direction": self.task.direction,
        }

    def _testing(self, corpus: Corpus, plans: Sequence[Plan], shelf: Shelf) -> Testing:
        tests = [corpus.outline(cut) for plan in plans for fold in plan.folds for cut in fold.test]
        if not tests:
            raise InputError("No recording has a valid span of a second or more to test on.")
        task = self.task.fitted_to(tests)
        return Testing(task, corpus, plans, shelf, self.folder / "parts", self.device)

    def _test(self, testing: Testing, catalogue: Catalogue) -> Outcome:
        testing.score_all(self.ranks)
        if not self.ranks.leads:
            return Outcome()
        plans, recordings = testing.plans, testing.corpus.recordings
        split = describe_split(plans, recordings)
        split["stimulus_overlap"] = catalogue.stimulus_overlap(plans, recordings)
        tables = testing.tables() | {"split": split_table(plans, recordings, self.is_linear)}
        if self._left_out:
            unused = pd.DataFrame(self._left_out.items(), columns=["recording", "reason"])
            tables["skipped"] = pd.concat([unused, tables.get("skipped")])
        return Outcome(tables, {"split": split, "windows_s": testing.task.lengths_s})
