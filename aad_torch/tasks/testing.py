"""From saved models to tables. Training and `evaluate.py` both test what is on disk."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from aad_torch.progress import progress
from aad_torch.tasks.corpus import Corpus
from aad_torch.tasks.decoders import Shelf
from aad_torch.tasks.folds import Cut
from aad_torch.tasks.plans import Plan, file_name
from aad_torch.tasks.ranks import Ranks
from aad_torch.tasks.sheet import Sheet, Tables, load_tables, save_tables
from aad_torch.tasks.task import Task, Trial


@dataclass(frozen=True)
class Testing:
    """Each listener's tables go to a file in `parts`, which a resumed run does not make again."""

    task: Task
    corpus: Corpus
    plans: Sequence[Plan]
    shelf: Shelf
    parts: Path
    device: torch.device

    @property
    def views(self) -> dict[str, str]:
        return self.task.decoded_views(list(self.corpus.views))

    def waiting(self, ranks: Ranks) -> list[str]:
        """This rank's listeners that have no scores yet."""
        return [s for s in ranks.share(self.corpus.subjects) if not self._part(s).exists()]

    def score_all(self, ranks: Ranks) -> None:
        for subject in progress(self.waiting(ranks), "Testing", unit="listener"):
            self.score(subject)
        ranks.wait()

    @torch.no_grad()
    def score(self, subject: str) -> Tables:
        sheet = Sheet(subject)
        self._list_short_pieces(sheet)
        for view, sheet.view in self.views.items():
            if trials := list(self._trials(subject, view)):
                self.task.score(trials, sheet)
        tables = sheet.tables()
        save_tables(self._part(subject), tables)
        return tables

    def tables(self) -> Tables:
        parts = defaultdict(list)
        for subject in self.corpus.subjects:
            for name, table in load_tables(self._part(subject)).items():
                parts[name].append(table)
        return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}

    def _part(self, subject: str) -> Path:
        return self.parts / f"{file_name(subject)}.pt"

    def _tests(self, subject: str) -> Iterator[tuple[Plan, int, list[Cut]]]:
        recordings = self.corpus.recordings
        for plan in (plan for plan in self.plans if plan.serves(subject)):
            for number, fold in enumerate(plan.folds):
                if cuts := [c for c in fold.test if recordings[c.recording].subject == subject]:
                    yield plan, number, cuts

    def _trials(self, subject: str, view: str) -> Iterator[Trial]:
        for plan, number, cuts in self._tests(subject):
            decoder = self.shelf.decoder(plan, view, number, self.device)
            for cut in cuts:
                yield Trial(
                    decoder, self.corpus.piece(view, cut, plan.folds[number], plan.channels)
                )

    def _list_short_pieces(self, sheet: Sheet) -> None:
        tested = sorted(cut for _, _, cuts in self._tests(sheet.subject) for cut in cuts)
        for piece in map(self.corpus.outline, tested):
            if missing := sorted(set(self.task.lengths_s) - set(self.task.lengths_in(piece))):
                start, stop = (time / piece.recording.sfreq for time in (piece.start, piece.stop))
                reason = f"is too short for windows of {missing[0]:g} s or more"
                sheet.skip(piece.recording, f"{start:.1f} to {stop:.1f} s {reason}")


def model_tables(plans: Iterable[Plan], views: dict[str, str], shelf: Shelf) -> Tables:
    """What the fits chose, and the mean response of the models for new data."""
    fits: list[dict[str, Any]] = []
    search: list[dict[str, Any]] = []
    responses = []
    for plan, (view, variant) in ((plan, item) for plan in plans for item in views.items()):
        for number, fold in enumerate(plan.folds):
            saved = shelf.read(plan, view, number)
            row = {"subject": plan.subject or "", "variant": variant}
            row_fold = row | {"fold": number + 1 if fold.test else None}
            file = shelf.path(plan, view, number).relative_to(shelf.folder.parent).as_posix()
            fits.append(
                row_fold | {key: saved[key] for key in ("alpha", "validation")} | {"file": file}
            )
            if fold.test:
                search += [row_fold | {"alpha": a, "score": score} for a, score in saved["search"]]
        model = shelf.with_state(plan, saved["states"][""])
        if hasattr(model, "pattern") and hasattr(model, "lags"):
            responses.append(_response(model, plan, shelf.shape["sfreq"]).assign(variant=variant))
    numbers = {"fold": "Int64", "alpha": float, "validation": float}
    tables = {"fits": pd.DataFrame(fits).astype(numbers), "search": pd.DataFrame(search)}
    if responses:
        groups = pd.concat(responses).groupby(["variant", "channel", "lag_s"], sort=False)
        tables["response"] = groups.mean().reset_index()
    return tables


def _response(model: Any, plan: Plan, sfreq: float) -> pd.DataFrame:
    axes = [plan.channels, [int(lag) / sfreq for lag in model.lags]]
    index = pd.MultiIndex.from_product(axes, names=["channel", "lag_s"])
    return pd.DataFrame({"value": model.pattern.mean(0).flatten().numpy()}, index).reset_index()
