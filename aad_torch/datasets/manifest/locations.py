"""A cell that names a file, or a part of one: `trial.mat#seg.eeg`, `mix.wav#2`."""

import difflib
import os
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from aad_torch.errors import InputError

_ARRAY_ENDINGS = (".npy", ".npz", ".mat", ".npy.gz", ".npz.gz")


@dataclass(frozen=True)
class Location:
    path: Path  # absolute, so that every spelling gives the same one
    part: str = ""

    @property
    def is_array(self) -> bool:
        return self.path.name.lower().endswith(_ARRAY_ENDINGS)

    def __str__(self) -> str:
        return f"{self.path}#{self.part}" if self.part else str(self.path)

    def relative_to(self, folder: Path) -> str:
        is_below = self.path.is_relative_to(folder)
        path = (self.path.relative_to(folder) if is_below else self.path).as_posix()
        return unicodedata.normalize("NFC", f"{path}#{self.part}" if self.part else path)


def locate(text: str, folder: Path) -> Location:
    """The file that `text` names, relative to `folder`. A `#` may also be part of its name."""
    readings = [(text, "")]
    if "#" in text:
        name, _, part = text.rpartition("#")
        readings.append((name.strip(), part.strip()))
    for name, part in readings:
        for path in _spellings(name, folder):
            if os.path.isfile(path) or os.path.isdir(path):  # noqa: PTH112, PTH113 (never raise)
                # The name stays, as it gives the format: git-annex links to names of its own.
                return Location(path.parent.resolve() / path.name, part)
    missing = _spellings(readings[-1][0], folder)[-1]
    raise InputError(f"{str(missing)[:500]} does not exist. {_hint(missing)}")


def _spellings(name: str, folder: Path) -> list[Path]:
    """As typed, then with Windows' backslashes and with macOS's way of storing accents."""
    name = name.strip('"')  # from Windows' "Copy as path"
    portable = name.replace("\\", "/")
    forms = [name, unicodedata.normalize("NFD", portable), unicodedata.normalize("NFC", portable)]
    return [folder / (Path.home() / form[2:] if form[:2] == "~/" else form) for form in forms]


def _hint(missing: Path) -> str:
    try:
        names = {path.name.casefold(): path.name for path in missing.parent.iterdir()}
    except (OSError, ValueError):
        names = {}
    close = difflib.get_close_matches(missing.name.casefold()[:255], names, n=1, cutoff=0.85)
    return f"Is it {names[close[0]]}?" if close else "Paths are relative to the table's folder."
