"""SparrKULee: 85 listeners who heard Flemish audiobooks and podcasts, one talker at a time."""

from aad_torch.datasets.sparrkulee.derivatives import SparrKULee
from aad_torch.datasets.sparrkulee.raw import SparrKULeeRaw

__all__ = ["SparrKULee", "SparrKULeeRaw"]
