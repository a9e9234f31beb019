"""What aad_torch raises when the fault lies in its input."""

import warnings


class InputError(ValueError):
    """Bad data or settings. The message gives the place, the value found and what to do.

    The commands print it without a traceback.
    """


class AlignmentError(InputError):
    """A recording's EEG cannot be put on its stimulus's clock."""


class DataWarning(UserWarning):
    """Something about the data that a user should know. Runs print it and keep it."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
