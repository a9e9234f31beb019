"""Users' own files, listed in a table."""

from aad_torch.datasets.manifest.listing import Manifest

__all__ = ["Manifest"]
