"""What a run's models were fitted to, so that later tests never touch their training data."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from aad_torch.errors import InputError, warn
from aad_torch.files import write_text
from aad_torch.recording import Recording
from aad_torch.tasks.folds import Cut, Cuts, Fold, audio_in, seconds_of, shared_seconds
from aad_torch.tasks.plans import Plan
from aad_torch.tasks.splits import Pool

FORMAT_VERSION = 1
_FILE = "catalogue.json"


class Known(NamedTuple):
    """A recording that the run had."""

    name: str
    checksum: int
    n_times: int
    sfreq: float
    stimulus_ids: Sequence[str]
    stimulus_start_s: float


@dataclass(frozen=True)
class Catalogue:
    shape: Mapping[str, Any]  # the arguments that the data gave the models
    views: Mapping[str, str]
    scaling: str
    recordings: Sequence[Known]
    plans: Sequence[Plan]

    def save(self, folder: Path) -> None:
        plans = [
            vars(plan) | {"folds": [[f.train, f.test, f.validation] for f in plan.folds]}
            for plan in self.plans
        ]
        content = {"format_version": FORMAT_VERSION} | vars(self) | {"plans": plans}
        write_text(folder / _FILE, json.dumps(content))

    @classmethod
    def load(cls, folder: Path) -> Self:
        path = folder / _FILE
        try:
            content = json.loads(path.read_bytes())
            if (version := content.pop("format_version")) > FORMAT_VERSION:
                raise InputError(f"{path} has format {version}, newer than this release. Upgrade.")
            content["recordings"] = [Known(*fields) for fields in content["recordings"]]
            content["plans"] = [_read_plan(**plan) for plan in content["plans"]]
            return cls(**content)
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(f"{path} is missing, so the run has no models to use.") from None
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged ({error}). Restore it, or train again.") from error

    def plan_for(self, subject: str | None) -> Plan:
        for plan in self.plans:
            if plan.subject in (None, subject):
                return plan
        raise InputError(
            f"The run has a model for each of {', '.join(str(p.subject) for p in self.plans)}, "
            f"and none for {subject}. Choose among those, or train one for all listeners with "
            "split.per_subject=false."
        )

    def plans_on(
        self, recordings: Sequence[Recording], checksums: Mapping[str, int], by_name: bool
    ) -> list[Plan]:
        """The saved plans, with tests among these recordings.

        One that the run had keeps the run's test pieces. Any other is tested whole, by the last
        model. Recordings are recognised by their samples and, if `by_name`, by their names.
        """
        places: dict[object, int] = {known.checksum: i for i, known in enumerate(self.recordings)}
        places |= {known.name: i for i, known in enumerate(self.recordings) if by_name}
        indices: dict[int, list[int]] = defaultdict(list)  # from the run's to these
        new: dict[str | None, list[Cut]] = defaultdict(list)
        pool = Pool(None, dict(enumerate(recordings)), {})
        for index, recording in enumerate(recordings):
            plan = self.plan_for(recording.subject)
            self._check(recording, plan)
            place = places.get(recording.name, places.get(checksums[recording.name]))
            if place is None or not _uses(plan, place):
                new[plan.subject] += pool.cuts(index)
            elif self.recordings[place].n_times == recording.n_times:
                indices[place].append(index)
            else:
                raise InputError(
                    f"{recording.name} was in the run with another length, so its training part "
                    "cannot be told from the rest. Keep the run's files and preprocess."
                )
        if indices and new:
            warn("Recordings that the run had are scored on their test pieces only.")
        return [_moved(plan, indices, new[plan.subject]) for plan in self.plans]

    def stimulus_overlap(
        self, plans: Sequence[Plan], recordings: Sequence[Recording]
    ) -> float | None:
        """The share of the audio that `plans` test which the saved models were trained on."""
        heard = shared = 0.0
        for saved, plan in zip(self.plans, plans, strict=True):
            for fitted, fold in zip(saved.folds, plan.folds, strict=True):
                test = audio_in(fold.test, recordings)
                train = audio_in([*fitted.train, *fitted.validation], self.recordings)
                heard += seconds_of(test)
                shared += shared_seconds(test, train)
        return round(shared / heard, 9) if heard else None

    def _check(self, recording: Recording, plan: Plan) -> None:
        if recording.sfreq != self.shape["sfreq"]:
            raise InputError(
                f"{recording.name} is at {recording.sfreq:g} Hz, and the models at "
                f"{self.shape['sfreq']:g} Hz. Choose a preprocess that resamples to that."
            )
        if missing := [name for name in plan.channels if name not in recording.channels]:
            raise InputError(
                f"{recording.name} lacks channels that the model reads: {', '.join(missing)}. "
                "Name its channels alike, or train on those that both have."
            )
        n_features = 0 if recording.stimuli is None else recording.stimuli.shape[1]
        if n_features != self.shape["n_features"]:
            raise InputError(
                f"{recording.name} has {n_features} stimulus features, and the models "
                f"{self.shape['n_features']}. Give it the feature that they were trained on."
            )


def known(recordings: Sequence[Recording], checksums: Mapping[str, int]) -> list[Known]:
    return [
        Known(r.name, checksums[r.name], r.n_times, r.sfreq, r.stimulus_ids, r.stimulus_start_s)
        for r in recordings
    ]


def _read_plan(
    subject: str | None, channels: list[str], folds: list[Any], description: str
) -> Plan:
    def read(cuts: list[list[int]]) -> Cuts:
        return tuple(Cut(*cut) for cut in cuts)

    found = [Fold(read(train), read(test), read(validation)) for train, test, validation in folds]
    return Plan(subject, tuple(channels), found, description)


def _uses(plan: Plan, place: int) -> bool:
    return any(cut.recording == place for fold in plan.folds for cut in fold.train + fold.test)


def _moved(plan: Plan, indices: Mapping[int, Sequence[int]], new: Sequence[Cut]) -> Plan:
    def moved(cuts: Cuts) -> Cuts:
        return tuple(Cut(i, start, stop) for old, start, stop in cuts for i in indices.get(old, ()))

    folds = [Fold(moved(f.train), moved(f.test), moved(f.validation)) for f in plan.folds]
    folds[-1] = replace(folds[-1], test=(*folds[-1].test, *new))
    description = "new recordings tested whole" if new else plan.description
    return replace(plan, folds=folds, description=description)
