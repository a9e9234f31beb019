"""What a run's models were fitted to, so that later tests never touch their training data."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from aad_torch.datasets.repeats.origins import origins_of, pack, unpack
from aad_torch.errors import InputError, warn
from aad_torch.io.atomic import write_text
from aad_torch.io.tensors import load_tensors, save_tensors
from aad_torch.recording import Recording
from aad_torch.splits.folds import Fold, SegmentBounds, Segments
from aad_torch.splits.sharing import Part, check_eeg, parts_of
from aad_torch.splits.split import SplitInput
from aad_torch.training.fold_sets import FoldSet
from aad_torch.training.overlap import (
    RecordingInfo,
    on_common_timelines,
    recognised,
)

FORMAT_VERSION = 1
_FILE = "catalogue.json"
_TRACES = "traces.pt"
_FOLD_SETS = "plans"  # their key in the file
_N_FIRST_FIELDS = 6  # of a recording, which the catalogue lists

FoldNumber = tuple[int, int]  # a fold set's place in the index, and a fold's place in that


@dataclass(frozen=True)
class ModelIndex:
    """A run's recordings, and the segments of them that each model was trained and tested on.

    Attributes
    ----------
    shape
        The arguments that the data gave the models.
    recordings
        The run's own, followed by those of any earlier run that its models build on.
    inherited
        The segments that such an earlier run was trained on.
    inherited_by_fold
        The same for each fold of each fold set, where each starts from a model of its own.
    unknown_base
        The name of weights that the models build on, and whose training data may include the tests.
    """

    shape: Mapping[str, Any]
    views: Mapping[str, str]
    scaling: str
    recordings: Sequence[RecordingInfo]
    fold_sets: Sequence[FoldSet]
    inherited: Segments = ()
    unknown_base: str | None = None
    inherited_by_fold: Sequence[Sequence[Segments]] = ()

    def based_on(self, earlier: "ModelIndex") -> Self:
        """This index for models that build on the final models of an earlier run."""
        seen = earlier.seen_by_each_model()
        finals = (seen[i, len(own.folds) - 1] for i, own in enumerate(earlier.fold_sets))
        used = self._behind_own(tuple(dict.fromkeys(b for final in finals for b in final)))
        return replace(self._with_recordings_of(earlier), inherited=self.inherited + used)

    def started_from(self, earlier: "ModelIndex", chosen: Mapping[FoldNumber, FoldNumber]) -> Self:
        """This index for models that each start from the chosen model of an earlier run."""
        seen = earlier.seen_by_each_model()
        by_fold = [
            [self._behind_own(seen[chosen[i, j]]) for j in range(len(fold_set.folds))]
            for i, fold_set in enumerate(self.fold_sets)
        ]
        return replace(self._with_recordings_of(earlier), inherited_by_fold=by_fold)

    def seen_by_each_model(self) -> dict[FoldNumber, Segments]:
        """The segments that each model, or a model that it builds on, was fitted to."""
        return {
            (i, j): (*fold.train, *fold.validation, *self.inherited_by(i, j))
            for i, fold_set in enumerate(self.fold_sets)
            for j, fold in enumerate(fold_set.folds)
        }

    def inherited_by(self, fold_set: int, fold: int) -> Segments:
        """The segments that the base of this fold's model was trained on."""
        own = self.inherited_by_fold[fold_set][fold] if self.inherited_by_fold else ()
        return self.inherited + own

    def _behind_own(self, segments: Segments) -> Segments:
        return tuple(b._replace(recording=b.recording + len(self.recordings)) for b in segments)

    def _with_recordings_of(self, earlier: "ModelIndex") -> Self:
        recordings = [*self.recordings, *recognised(earlier.recordings, self.recordings)]
        unknown_base = self.unknown_base or earlier.unknown_base
        return replace(self, recordings=recordings, unknown_base=unknown_base)

    def save(self, folder: Path) -> None:
        """Write the index, unless the folder's models were fitted to other folds."""
        fold_sets = [
            vars(fold_set) | {"folds": [[f.train, f.test, f.validation] for f in fold_set.folds]}
            for fold_set in self.fold_sets
        ]
        if (folder / _FILE).exists() and _samples(self.load(folder)) != _samples(self):
            raise InputError(
                f"The run in {folder.parent} began with other folds than the data gives now, so "
                "its models could be tested on their training data. Start a new run."
            )
        traces = {
            "origins": pack([origins_of(info) for info in self.recordings]),
            "subjects": [info.subject for info in self.recordings],
        }
        save_tensors(folder / _TRACES, traces, FORMAT_VERSION)
        content = {"format_version": FORMAT_VERSION} | vars(self)
        content["recordings"] = [info[:_N_FIRST_FIELDS] for info in self.recordings]
        content = {k: v for k, v in content.items() if k != "fold_sets"} | {_FOLD_SETS: fold_sets}
        write_text(folder / _FILE, json.dumps(content))

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read the index in a run's `models` folder."""
        path = folder / _FILE
        try:
            content = json.loads(path.read_bytes())
            if (version := content.pop("format_version")) > FORMAT_VERSION:
                raise InputError(f"{path} has format {version}, newer than this release. Upgrade.")
            content["recordings"] = _read_recordings(content["recordings"], folder / _TRACES)
            content["inherited"] = _read_segments(content.get("inherited", []))
            by_fold = content.get("inherited_by_fold", [])
            content["inherited_by_fold"] = [list(map(_read_segments, own)) for own in by_fold]
            content["fold_sets"] = [_read_fold_set(**saved) for saved in content.pop(_FOLD_SETS)]
            return cls(**content)
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(f"{path} is missing, so the run has no models to use.") from None
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged ({error}). Restore it, or train again.") from error

    def fold_set_for(self, subject: str | None) -> FoldSet:
        """The models that serve this listener."""
        for fold_set in self.fold_sets:
            if fold_set.subject in (None, subject):
                return fold_set
        raise InputError(
            f"The run has a model for each of {', '.join(str(p.subject) for p in self.fold_sets)}, "
            f"and none for {subject}. Choose among those, or train one for all listeners with "
            "split.per_subject=false."
        )

    def fold_sets_on(
        self, recordings: Sequence[Recording], checksums: Mapping[str, int], by_name: bool
    ) -> list[FoldSet]:
        """The saved fold sets, with tests among these recordings.

        One that the run had keeps the run's test segments. Any other is tested whole, by the last
        model. Recordings are recognised by their samples and, if `by_name`, by their names.
        """
        # The run's own recordings come first, and so have the last word.
        listed = list(enumerate(self.recordings))[::-1]
        places: dict[object, int] = {info.checksum: i for i, info in listed}
        places |= {info.name: i for i, info in listed if by_name}
        indices: dict[int, list[int]] = defaultdict(list)  # from the run's to these
        new: dict[str | None, list[SegmentBounds]] = defaultdict(list)
        data = SplitInput(None, dict(enumerate(recordings)), {})
        for index, recording in enumerate(recordings):
            fold_set = self.fold_set_for(recording.subject)
            self.check(recording, fold_set)
            place = places.get(recording.name, places.get(checksums[recording.name]))
            if place is None or not _uses(fold_set, place):
                new[fold_set.subject] += data.segments(index)
            elif self.recordings[place].n_times == recording.n_times:
                indices[place].append(index)
            else:
                raise InputError(
                    f"{recording.name} was in the run with another length, so its training part "
                    "cannot be told from the rest. Keep the run's files and preprocess."
                )
        if indices and new:
            warn("Recordings that the run had are scored on their test segments only.")
        found = [_moved(fold_set, indices, new[fold_set.subject]) for fold_set in self.fold_sets]
        for test, train in self.parts(found, *on_common_timelines(self.recordings, recordings)):
            check_eeg(test, train, "Leave that recording out, or give the run's own file.")
        return found

    def parts(
        self,
        fold_sets: Sequence[FoldSet],
        remembered: Sequence[RecordingInfo],
        recordings: Sequence[Recording],
    ) -> Iterator[tuple[list[Part], list[Part]]]:
        """What each fold tests among the recordings, and what its model was trained on."""
        for saved, fold_set in zip(self.fold_sets, fold_sets, strict=True):
            for fitted, fold in zip(saved.folds, fold_set.folds, strict=True):
                trained = parts_of((*fitted.train, *fitted.validation), remembered)
                yield parts_of(fold.test, recordings), trained

    def check(self, recording: Recording, fold_set: FoldSet) -> None:
        """Refuse a prepared recording that these models cannot read."""
        if recording.sfreq != self.shape["sfreq"]:
            raise InputError(
                f"{recording.name} is at {recording.sfreq:g} Hz, and the models at "
                f"{self.shape['sfreq']:g} Hz. Give EEG at that rate, or a preprocess that "
                "resamples to it."
            )
        if missing := [name for name in fold_set.channels if name not in recording.channels]:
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


def _read_recordings(listed: list[Any], traces: Path) -> list[RecordingInfo]:
    recordings = [RecordingInfo(*fields) for fields in listed]
    if not traces.exists():  # the first release kept none
        return recordings
    saved = load_tensors(traces, FORMAT_VERSION)
    found = zip(recordings, saved["subjects"], unpack(saved["origins"]), strict=True)
    return [info._replace(subject=subject, origins=origins) for info, subject, origins in found]


def _read_segments(listed: list[list[int]]) -> Segments:
    return tuple(SegmentBounds(*bounds) for bounds in listed)


def _read_fold_set(
    subject: str | None, channels: list[str], folds: list[Any], description: str
) -> FoldSet:
    read = _read_segments
    found = [Fold(read(train), read(test), read(validation)) for train, test, validation in folds]
    return FoldSet(subject, tuple(channels), found, description)


def _samples(index: ModelIndex) -> list[Any]:
    return [(f.train, f.test, f.validation) for own in index.fold_sets for f in own.folds]


def _uses(fold_set: FoldSet, place: int) -> bool:
    return any(
        bounds.recording == place for fold in fold_set.folds for bounds in fold.train + fold.test
    )


def _moved(
    fold_set: FoldSet, indices: Mapping[int, Sequence[int]], new: Sequence[SegmentBounds]
) -> FoldSet:
    def moved(segments: Segments) -> Segments:
        return tuple(
            SegmentBounds(i, start, stop)
            for old, start, stop in segments
            for i in indices.get(old, ())
        )

    folds = [Fold(moved(f.train), moved(f.test), moved(f.validation)) for f in fold_set.folds]
    folds[-1] = replace(folds[-1], test=(*folds[-1].test, *new))
    description = "new recordings tested whole" if new else fold_set.description
    return replace(fold_set, folds=folds, description=description)
