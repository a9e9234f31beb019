"""What the terminal shows of errors and warnings."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException
from tqdm import tqdm
from yaml import YAMLError

from aad_torch.errors import DataWarning, InputError

_MOST_WARNINGS_SHOWN = 10
_NO_MEMORY = ("out of memory", "can't allocate memory", "Cannot allocate memory")


def say(text: str) -> None:
    """On standard error, clear of any progress bar. Standard output is kept for tables."""
    tqdm.write(text, file=sys.stderr)


def explanation(error: BaseException) -> str | None:
    """What to tell the user. None for a fault in code, which deserves its traceback."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError) or any(sign in str(error) for sign in _NO_MEMORY):
        return (
            "Out of memory. Resample to a lower rate, use a smaller model or "
            "training.batch_size, or choose fewer data.subjects."
        )
    if isinstance(error, OverrideParseException):
        return f"Cannot read the option {error.override!r}. Write key=value, or 'key=[a,b]'."
    if isinstance(error, MissingConfigException) and error.options:
        found = str(error).splitlines()[0].removeprefix("In 'train': ")
        return f"{found}. Choose from {', '.join(error.options)}."
    if isinstance(error, HydraException | OmegaConfBaseException | YAMLError):
        cause = f"\n{error.__cause__}" if error.__cause__ and not str(error) else ""
        return f"{error}{cause}".strip()
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return None


@contextmanager
def clear_errors() -> Iterator[None]:
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has had enough, as with `| head`
        # Python flushes once more as it ends, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except KeyboardInterrupt:
        say("Stopped.")
        sys.exit(130)
    except Exception as error:
        if (text := explanation(error)) is None:
            raise
        say(f"Error: {text}")
        sys.exit(1)


@contextmanager
def data_warnings(shown: bool = True) -> Iterator[dict[str, None]]:
    """Collect each warning about the data once, in order. Libraries' own stay hidden."""
    seen: dict[str, None] = {}
    usual = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, DataWarning):
            if sys.warnoptions:  # asked for, with -W or PYTHONWARNINGS
                usual(message, category, *place)
        elif str(message) not in seen:
            seen[str(message)] = None
            if shown and len(seen) <= _MOST_WARNINGS_SHOWN:
                say(f"Warning: {message}")
            elif shown and len(seen) == _MOST_WARNINGS_SHOWN + 1:
                say("There are more warnings. A run's report.html lists them all.")

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = collect  # type: ignore[assignment]
        yield seen
