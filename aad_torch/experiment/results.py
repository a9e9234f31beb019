"""What a run returns: its tables, its figures and its decoders."""

import html
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from aad_torch.config import Config
from aad_torch.errors import InputError
from aad_torch.results.results import RunFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import Evoked

    from aad_torch.experiment.decoder import Decoder


class Results:
    """The results of a run, as `aad_torch.run` returns them and `Results.open` reads them.

    They show their table when they are printed, or end a notebook's cell.

    Attributes
    ----------
    path : Path
        The run's folder.
    config : dict
        Its settings, as config.yaml holds them.
    info : dict
        What run.json notes of it, such as the split, the warnings and the versions of libraries.
    """

    def __init__(self, folder: RunFolder, config: Config | None = None) -> None:
        self.path, self.config, self.info = folder.path, folder.config, folder.info
        self._folder = folder
        self._config = config or folder.config  # with the objects that were given in Python

    @classmethod
    def open(cls, path: Path | str) -> Self:
        """Read the run in a folder. This loads no torch until a decoder is asked for."""
        return cls(RunFolder.open(Path(path).expanduser().absolute()))

    @property
    def finished(self) -> bool:
        """Whether the run reached its end."""
        return self._folder.finished

    @property
    def scores(self) -> pd.DataFrame:
        """The table of results.csv, with a row for each listener, window length and metric."""
        return self.table("results")

    @property
    def methods(self) -> str:
        """The methods text. The run's references.bib holds the papers that it cites."""
        from aad_torch.report.methods import methods_text

        self._folder.require_finished()
        return methods_text(self._folder)

    @property
    def table_names(self) -> list[str]:
        """The names that `table` takes."""
        return self._folder.table_names

    def table(self, name: str) -> pd.DataFrame:
        """Read one of the run's tables, such as "recordings" or "windows"."""
        self._folder.require_finished()
        if name not in self.table_names:
            raise InputError(
                f"The run has no table {name!r}. Choose from {', '.join(self.table_names)}."
            )
        return self._folder.table(name).copy()

    def plot(
        self, name: str | None = None, *, channel: str | None = None, window_s: float | None = None
    ) -> "Figure":
        """Draw one of the run's figures, such as "accuracy". By default it is the report's first.

        The figure is not shown and pyplot is not touched: end a cell with it, or call `savefig`.

        Parameters
        ----------
        name
            The figure, as it is called in the run's folder `figures`.
        channel
            For "trf", the channel whose curves are drawn, such as "Cz".
        window_s
            For "comparisons", the length of the windows whose scores are drawn.
        """
        from aad_torch.report.figures import drawings
        from aad_torch.report.figures.style import house_style

        self._folder.require_finished()
        for key, value, taker in ("channel", channel, "trf"), ("window_s", window_s, "comparisons"):
            if value is not None and name != taker:
                raise InputError(f"Only the figure {taker!r} takes {key}. Leave it out.")
        names = []
        with house_style():
            for drawn, _, figure in drawings(self._folder, channel, window_s):
                if name in (None, drawn):
                    # Jupyter learns to show figures only once pyplot is used.
                    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
                    return figure
                names.append(drawn)
        choices = f"Choose from {', '.join(names)}." if names else "It has none at all."
        raise InputError(f"The run has no figure {name!r}. {choices}")

    def decoder(self, subject: str | None = None, view: str | None = None) -> "Decoder":
        """Load the model that the run keeps for new data, with its recipe and its scaling.

        Parameters
        ----------
        subject
            Whose model it is. Leave it out if the run has one model for all listeners.
        view
            The view of the recipe, where the run has a model for each of several.
        """
        from aad_torch.experiment.decoder import Decoder

        return Decoder(self._folder, self._config, subject, view)

    def to_evoked(
        self,
        feature: str | None = None,
        *,
        subject: str | None = None,
        talker: str = "attended",
        view: str | None = None,
        **level: object,
    ) -> "Evoked":
        """Hand a response function to MNE, in volts for one standard deviation of the feature.

        Parameters
        ----------
        feature, view
            Which one, where the run has several.
        subject
            Whose it is. By default it is the mean over listeners.
        talker
            "attended" or "ignored".
        **level
            One level of a label in `compare`, such as `condition="quiet"`.
        """
        from aad_torch.report.evoked import to_evoked

        if len(level) > 1:
            raise InputError(f"Give a level of one label, and not of {' and '.join(level)}.")
        label, value = next(iter(level.items()), ("", ""))
        choices = {"variant": view, "feature": feature, "talker": talker, "subject": subject}
        return to_evoked(self._folder, choices | {"label": label, "level": str(value)})

    def __repr__(self) -> str:
        from aad_torch.report.publish import render

        if not self.finished:
            return f"The run in {self.path} {self._folder.state.rstrip('.')}."
        return render(self._folder)

    def _repr_html_(self) -> str:
        from aad_torch.report.summary import summarise_run

        if not self.finished:
            return f"<p>{html.escape(repr(self))}</p>"
        summary = summarise_run(self._folder, brief=True)
        parts = [f"<h4>{html.escape(summary.title)}</h4>"]
        for table in summary.tables:
            cells = pd.DataFrame(table.rows, columns=list(table.header))
            with pd.option_context("display.max_colwidth", None):
                parts += [f"<p>{html.escape(table.caption)}</p>", cells.to_html(index=False)]
        parts += [f"<p><small>{html.escape(note)}</small></p>" for note in summary.notes]
        # The classes keep MathJax from reading dollar signs in a user's names as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _png(figure: "Figure") -> bytes:
    figure.savefig(buffer := BytesIO(), format="png")
    return buffer.getvalue()
