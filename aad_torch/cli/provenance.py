"""What a run notes of its data, and of what was done to it."""

import json
from typing import Any

import pandas as pd

from aad_torch.datasets.cache import Prepared
from aad_torch.datasets.dataset import Dataset
from aad_torch.preprocess.recipe import Recipe


def describe_data(dataset: Dataset, data: Prepared) -> dict[str, Any]:
    return {
        "name": dataset.name,
        "simulated": dataset.simulated,
        "citation": dataset.citation,
        "licence": dataset.licence,
        "filtered": dataset.subjects is not None or bool(dataset.select),
        "n_subjects": len(data.subjects),
        "n_recordings": len(data.recordings),
        "hours": data.hours,
        "fingerprint": data.fingerprint,
    }


def describe_recipe(recipe: Recipe) -> dict[str, Any]:
    views = {view: [step.describe() for step in steps] for view, steps in recipe.view_steps.items()}
    return {"common": [step.describe() for step in recipe.common_steps], "views": views}


def notes_table(data: Prepared) -> pd.DataFrame:
    """What the steps found or removed in each recording, with the values as JSON."""
    rows = dict.fromkeys(
        (recording.subject, recording.name, note, json.dumps(value, ensure_ascii=False))
        for recordings in data.views.values()
        for recording in recordings
        for note, value in recording.notes.items()
    )
    columns = ["subject", "recording", "note", "value"]
    return pd.DataFrame(list(rows), columns=columns) if rows else pd.DataFrame()
