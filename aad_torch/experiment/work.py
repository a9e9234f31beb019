"""What a run does with its prepared data: decode it with models, or analyse it directly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from aad_torch.config import Config, build, locate
from aad_torch.datasets.prepare import PreparedData
from aad_torch.errors import InputError
from aad_torch.experiment.fitting import Fitting
from aad_torch.experiment.inputs import Inputs
from aad_torch.experiment.labels import label_table
from aad_torch.experiment.model_tables import model_tables
from aad_torch.experiment.pretraining import Pretraining
from aad_torch.experiment.testing import Testing
from aad_torch.models.contract import LinearModel
from aad_torch.models.scoring import reconstructs
from aad_torch.preprocess.stimulus_choice import stimulus_names
from aad_torch.recording import Recording
from aad_torch.responses.settings import TRFSettings
from aad_torch.splits.scaling import SegmentScaler
from aad_torch.splits.schemes import NoTraining
from aad_torch.splits.split import Split
from aad_torch.tasks.analysis import Analysis
from aad_torch.tasks.scoring.tables import Tables
from aad_torch.tasks.task import Task
from aad_torch.training.distributed import Ranks
from aad_torch.training.fold_sets import FoldSet, describe_split, make_fold_sets, split_table
from aad_torch.training.isolation import isolated_lightning
from aad_torch.training.model_index import ModelIndex
from aad_torch.training.model_store import ModelFactory, ModelStore
from aad_torch.training.overlap import known
from aad_torch.training.overlap_statement import base_overlap, stimulus_overlap
from aad_torch.training.settings import Training
from aad_torch.training.starting_run import StartingRun
from aad_torch.training.trainer import make_trainer


class Findings(NamedTuple):
    """Only the leading rank's hold anything."""

    tables: Tables
    info: dict[str, Any]  # for run.json


def work_for(
    config: Config, inputs: Inputs, folder: Path, ranks: Ranks, source: str | None, same_data: bool
) -> "Analysing | TrainAndTest | TestAgain":
    """Build the work that the config asks for, refusing all that is wrong whatever the samples."""
    kind = locate("task", config["task"], object)
    if issubclass(kind, Analysis):
        if source:
            raise InputError(
                f"task={_name(config['task'])} has no saved models to test. Train with it."
            )
        return Analysing(config, inputs, ranks)
    if source:
        return TestAgain(config, inputs, folder, ranks, Path(source) / "models", same_data)
    return TrainAndTest(config, inputs, folder, ranks)


class Analysing:
    """Runs a task that has no model, on the leading rank."""

    def __init__(self, config: Config, inputs: Inputs, ranks: Ranks) -> None:
        self.task = build("task", config["task"], Analysis)  # type: ignore[type-abstract]
        self.names = {"task": _name(config["task"]), "model": ""}
        self.device, self.seed, self.leads = inputs.device, config["seed"], ranks.leads
        if not self.task.uses_stimuli:
            unread = f"task={self.names['task']} reads no stimulus"
            if config["control"] == "shifted":
                raise InputError(f"{unread} to shift. Use control=noise.")
            if TRFSettings.of(config["trf"], ""):
                raise InputError(f"{unread}, so it fits no response function. Leave trf out.")
            if stimulus_names(config["stimulus"]) != stimulus_names(None):
                raise InputError(f"{unread}. Leave out stimulus={config['stimulus']}.")
        if self.leads:
            self.task.check(inputs.dataset.entries())

    def taken(self, data: PreparedData) -> list[Recording]:
        return data.recordings

    def run(self, data: PreparedData) -> Findings:
        tables = self.task.run(data.recordings, self.device, self.seed) if self.leads else {}
        return Findings(tables, {})


@dataclass
class Decoding:
    """What training and testing again have in common. Every rank makes the same calls."""

    config: Config
    inputs: Inputs
    folder: Path
    ranks: Ranks

    def __post_init__(self) -> None:
        self.task = build("task", self.config["task"], Task)  # type: ignore[type-abstract]
        self.factory = ModelFactory.of(self.config["model"])
        self.factory.check(self.task)
        self.trf = TRFSettings.of(self.config["trf"], self.task.direction)
        self.is_linear = issubclass(self.factory.target, LinearModel)
        self.names = {group: _name(self.config[group]) for group in ("task", "model")}
        self.pretraining = Pretraining()
        if self.ranks.leads:
            self.task.check_listing(self.inputs.dataset.entries())

    def taken(self, data: PreparedData) -> list[Recording]:
        """List the recordings that the task is for."""
        left_out = self.task.left_out(data.recordings)
        return [recording for recording in data.recordings if recording.name not in left_out]

    def _scaler(self, data: PreparedData, scaling: str) -> SegmentScaler:
        left_out, views = self.task.left_out(data.recordings), data.views.items()
        taken = {view: [r for r in own if r.name not in left_out] for view, own in views}
        scaler = SegmentScaler(taken, scaling)
        self.task.check(scaler.recordings)
        return self.pretraining.scaler_for(scaler, self.inputs.cache, self.inputs.device)

    def _testing(
        self, scaler: SegmentScaler, fold_sets: Sequence[FoldSet], store: ModelStore
    ) -> Testing:
        folds = (fold for fold_set in fold_sets for fold in fold_set.folds)
        tests = [scaler.outline(bounds) for fold in folds for bounds in fold.test]
        if not tests:
            raise InputError("No recording has a valid span of a second or more to test on.")
        task = self.task.fitted_to(tests)
        parts, inputs = self.folder / "parts", self.inputs
        return Testing(task, scaler, fold_sets, store, parts, inputs.device, inputs.recipe.choose)

    def _test(self, data: PreparedData, testing: Testing, index: ModelIndex) -> Findings:
        testing.score_all(self.ranks)
        if not self.ranks.leads:
            return Findings({}, {})
        fold_sets, recordings = testing.fold_sets, testing.scaler.recordings
        split = describe_split(fold_sets, recordings)
        split["stimulus_overlap"] = stimulus_overlap(index, fold_sets, recordings)
        split |= base_overlap(index, fold_sets, recordings)
        tables = testing.tables() | {"split": split_table(fold_sets, recordings, self.is_linear)}
        if left_out := self.task.left_out(data.recordings):
            unused = pd.DataFrame(left_out.items(), columns=["recording", "reason"])
            tables["skipped"] = pd.concat([unused, tables.get("skipped")])
        tables |= self._response_functions(testing)
        info = {
            "split": split,
            "windows_s": testing.task.lengths_s,
            "credit": self.pretraining.credit,
            "fitting": {  # for the methods text
                "is_linear": self.is_linear,
                "reconstructs": reconstructs(object.__new__(self.factory.target)),
                "features": list(dict.fromkeys(recordings[0].feature_names)),
                "inner_folds": sorted({len(f.inner) for s in fold_sets for f in s.folds if f.test}),
            },
        }
        return Findings(tables, info)

    def _response_functions(self, testing: Testing) -> Tables:
        if self.trf is None:
            return {}
        from aad_torch.responses.tables import response_tables

        prepared = testing.scaler.views
        # Of views to choose among, the last is the widest band.
        names = {[*prepared][-1]: ""} if testing.chooses_view else testing.views
        views = {name: [*filter(self.task.trains_on, prepared[v])] for v, name in names.items()}
        labels = label_table(self.config["compare"], testing.scaler.recordings)
        return response_tables(views, labels, self.trf, testing.device, self.config["seed"])


@dataclass
class TrainAndTest(Decoding):
    """Splits the data, fits a model to each fold, and tests it on what the fold held out."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.split = build("split", self.config["split"], Split)  # type: ignore[type-abstract]
        self.training = build("training", self.config["training"], Training)
        learns = self.is_linear or self.training.max_epochs or self.task.calibrates
        if learns and isinstance(self.split, NoTraining):
            raise InputError(
                "split=none leaves no data to learn from. It serves a pretrained network with "
                "training.max_epochs=0, on a task that learns nothing of its own. Choose another."
            )
        self.pretraining = Pretraining.of(self.factory, self.config["preprocess"])
        start = self.training.start_from
        self.starting_run = StartingRun(start, self.factory) if start else None
        self.make_trainer = partial(make_trainer, self.config, self.folder, self.ranks)
        with isolated_lightning():
            self.make_trainer("")  # to check its settings

    def run(self, data: PreparedData) -> Findings:
        scaler = self._scaler(data, self.split.scaling)
        fold_sets = make_fold_sets(scaler, self.split, self.task, self.is_linear)
        if self.starting_run:
            fold_sets = [self.starting_run.with_its_channels(each) for each in fold_sets]
        shape = self._shape(scaler, fold_sets)
        store = ModelStore(self.folder / "models", self.factory, shape, self.config["seed"])
        testing = self._testing(scaler, fold_sets, store)
        cache, checkpoints = self.inputs.cache, self.folder / "checkpoints"
        fitting = Fitting(testing, self.training, cache, self.make_trainer, checkpoints, self.ranks)
        fitting.check()
        recordings = known(scaler.recordings, data.checksums)
        index = ModelIndex(shape, testing.views, self.split.scaling, recordings, fold_sets)
        index = self.pretraining.noted_in(index, self.inputs.dataset.name)
        if self.starting_run:
            points = self.starting_run.starting_points(index, store, scaler.recordings)
            index = index.started_from(self.starting_run.index, points.chosen)
            fitting = replace(fitting, starting_points=points)
        if self.ranks.leads:
            self.pretraining.save(store.folder)
            index.save(store.folder)
        fitting.run()
        findings = self._test(data, testing, index)
        if self.ranks.leads:
            findings.tables.update(model_tables(fold_sets, testing.views, store))
            # The final model's inner folds are the test folds, so its score is not counted.
            scores = findings.tables["fits"].dropna(subset=["fold", "validation"])["validation"]
            findings.info["validation_score"] = float(scores.mean()) if len(scores) else None
        return findings

    def _shape(self, scaler: SegmentScaler, fold_sets: Sequence[FoldSet]) -> dict[str, Any]:
        first = fold_sets[0].folds[0]
        segment = scaler.outline((first.train or first.test)[0])
        return {
            "sfreq": segment.recording.sfreq,
            "n_features": segment.stimuli(0, 1).shape[1],
            "n_candidates": self.task.candidates.count(segment),
            "direction": self.task.direction,
            "feature_names": list(segment.recording.feature_names),
        }


@dataclass
class TestAgain(Decoding):
    """Tests the models that another run saved."""

    models: Path
    same_data: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        self.pretraining = Pretraining.saved(self.factory, self.models)
        self.index = self.pretraining.noted_in(
            ModelIndex.load(self.models), self.inputs.dataset.name
        )
        if self.task.direction != self.index.shape["direction"]:
            raise InputError(
                f"The saved models run {self.index.shape['direction']}, and this task needs "
                f"{self.task.direction} ones. Train with it instead."
            )

    def run(self, data: PreparedData) -> Findings:
        index = self.index
        scaler = self._scaler(data, index.scaling)
        fold_sets = index.fold_sets_on(scaler.recordings, data.checksums, by_name=self.same_data)
        testing = self._testing(
            scaler, fold_sets, ModelStore(self.models, self.factory, index.shape)
        )
        if not set(testing.views) <= set(index.views):
            raise InputError(
                f"The models are for the views {list(index.views)}, and this recipe gives "
                f"{list(testing.views)}. Keep the run's preprocess."
            )
        findings = self._test(data, testing, index)
        if "channel_counts" in findings.tables:  # which are shown with the channels themselves
            fitted = model_tables(index.fold_sets, testing.views, testing.model_store)
            findings.tables.update({name: fitted[name] for name in ("chosen_channels", "response")})
        return findings


def _name(node: Config) -> str:
    return str(node.get("name") or node["_target_"].rpartition(".")[2])
