"""A run's figures. Each module draws those that the run's tables allow."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from aad_torch.io.atomic import atomic_write
from aad_torch.report.figures import attention, correlations, decisions, levels, linear, responses
from aad_torch.report.figures.style import Drawing, house_style
from aad_torch.results.results import RunFolder

_DPI = 150
_FIGURES = (
    decisions.scores_by_window,
    decisions.posterior,
    attention.roc,
    attention.features_by_condition,
    attention.gating,
    correlations.by_band,
    correlations.stimuli,
    correlations.stimulus_types,
    correlations.forward_maps,
    responses.response_functions,
    responses.feature_gains,
    responses.fewer_channels,
    linear.responses,
    linear.search,
)


def save_figures(run: RunFolder) -> list[dict[str, Any]]:
    """Write figures/NAME.png and figures/NAME.pdf, and return what the report needs to know."""
    saved = []
    with house_style(), _quiet():
        for name, caption, figure in drawings(run):
            save_figure(figure, run.path / "figures" / name)
            saved.append({"name": name, "caption": caption, "inches": figure.get_figwidth()})
    return saved


def save_figure(figure: Figure, stem: Path) -> None:
    """Write STEM.png and STEM.pdf. Call it inside `house_style`."""
    with _quiet():
        if engine := figure.get_layout_engine():
            # Laid out once, not again for each format.
            engine.execute(figure)
            figure.set_layout_engine(None)
        # With no date in them, the same results give the same files.
        for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            with atomic_write(stem.with_name(f"{stem.name}.{kind}")) as file:
                figure.savefig(file, format=kind, dpi=_DPI, metadata=metadata)


def drawings(
    run: RunFolder, channel: str | None = None, window_s: float | None = None
) -> Iterator[Drawing]:
    """Draw the figures one by one. `channel` is that of trf, and `window_s` of comparisons."""
    if run.info.get("task") == "spectral":
        from aad_torch.report.figures.spectral import figures

        yield from figures({name: run.table(name) for name in run.table_names})
    else:
        for draw in _FIGURES:
            yield from draw(run, channel) if draw is responses.response_functions else draw(run)
    yield from levels.scores_by_level(run, window_s)


@contextmanager
def _quiet() -> Iterator[None]:
    """Embedding a font logs each step, and a name in a script that the font lacks warns."""
    logger = logging.getLogger("fontTools")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            yield
    finally:
        logger.setLevel(level)
