"""The settings under `trf`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from aad_torch.config import check_arguments
from aad_torch.errors import InputError
from aad_torch.settings import require_choice, require_number


@dataclass(frozen=True)
class TRFSettings:
    """`configs/train.yaml` explains each setting."""

    fit: bool | None = None
    tmin: float = -0.1
    tmax: float = 0.5
    margin_s: float = 0.1
    n_permutations: int = 1000
    alpha: float | None = None

    def __post_init__(self) -> None:
        require_choice("trf.fit", self.fit, (None, True, False))
        require_number("trf.margin_s", self.margin_s, 0, 2)
        require_number("trf.n_permutations", self.n_permutations, 0, 100_000, whole=True)
        require_number("trf.tmin, in seconds,", self.tmin, -5, 5)
        require_number("trf.tmax, in seconds,", self.tmax, self.tmin, 5)
        if self.alpha is not None:
            require_number("trf.alpha", self.alpha, 0, 1e6)

    @classmethod
    def of(cls, given: Any, direction: str) -> Self | None:
        """Read the setting `trf`. It is None if a task of this direction is to fit none."""
        given = given if isinstance(given, Mapping) else {"fit": given}
        check_arguments("trf", cls, given)
        settings = cls(**given)
        if settings.fit is None and direction != "forward" and settings != cls():
            raise InputError("This task fits response functions only if asked. Add trf.fit=true.")
        return (
            settings if settings.fit or (settings.fit is None and direction == "forward") else None
        )
