"""From a task's tables to a finished run folder."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from aad_torch.files import write_text
from aad_torch.report.run import Run


def publish(run: Run, tables: Mapping[str, pd.DataFrame], figures: bool = True) -> None:
    run.save_tables(tables)
    run.finish()


def render(run: Run) -> str:
    results = run.table("results")
    groups = results.groupby(["metric", "variant", "window_s"], dropna=False)
    return groups[["value", "chance"]].mean().to_string()


def export(run: Run, folder: Path) -> None:
    write_text(folder / "table.md", render(run))
