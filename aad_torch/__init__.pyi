from . import dsp, features, linear, stats
from .errors import DataWarning, InputError
from .recording import Recording

__all__ = ["DataWarning", "InputError", "Recording", "dsp", "features", "linear", "stats"]
