from . import dsp, features, linear, stats
from .errors import DataWarning, InputError
from .online import OnlineDecoder
from .recording import Recording

__all__ = [
    "DataWarning",
    "InputError",
    "OnlineDecoder",
    "Recording",
    "dsp",
    "features",
    "linear",
    "stats",
]
