"""Progress of long work, on standard error."""

import os
import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

_LOG_INTERVAL_S = 15
_LOG_FORMAT = "{desc}: {n_fmt}/{total_fmt} after {elapsed}, about {remaining} to go"


def progress(items: Iterable[Any] | None, description: str, **options: Any) -> tqdm:
    """A bar in a terminal, and a line now and then in a log file. Only rank 0 shows one."""
    in_terminal = sys.stderr.isatty()
    return tqdm(
        items,
        description,
        file=sys.stderr if in_terminal else _Log(),
        bar_format=None if in_terminal else _LOG_FORMAT,
        position=None if in_terminal else 0,
        leave=False,
        delay=0.5 if in_terminal else _LOG_INTERVAL_S,
        mininterval=0.2 if in_terminal else _LOG_INTERVAL_S,
        miniters=1,  # or tqdm guesses when to look again, and repeats a stale count if work slows
        disable=os.environ.get("RANK", os.environ.get("SLURM_PROCID", "0")) != "0",
        **options,
    )


class _Log:
    """Gives each redrawing a line of its own."""

    def write(self, text: str) -> None:
        if line := text.strip():
            print(line, file=sys.stderr, flush=True)
