"""The rank of this process, and its communication with the others of a run."""

import atexit
import importlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import distributed

from aad_torch.errors import InputError
from aad_torch.training.allocation import launcher_variables, whole_number
from aad_torch.training.devices import own_gpu

T = TypeVar("T")

# A rank may wait for hours while another prepares or solves, but not for one that never came.
_PATIENCE = timedelta(days=7)
_JOIN_TIMEOUT_S = 120


@dataclass(frozen=True)
class Ranks:
    """Says which of how many processes this one is."""

    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        """Whether this is the first rank, which alone writes what belongs to the whole run."""
        return self.rank == 0

    def share(self, items: Sequence[T]) -> Sequence[T]:
        """Return this rank's items. Each goes to exactly one rank, and a rank may get none."""
        return items[self.rank :: self.size]

    def gather(self, value: T) -> list[T]:
        """Return every rank's value. All ranks must call it, so they also wait for each other."""
        if self.size == 1:
            return [value]
        values: list[Any] = [None] * self.size
        distributed.all_gather_object(values, value)
        return values

    def wait(self) -> None:
        self.gather(None)


def join_ranks(trainer: Mapping[str, Any], meeting: Path | None = None) -> Ranks:
    """Connect to the other ranks, through the file `meeting` or else as the launcher says."""
    if not distributed.is_initialized():
        # Lightning loads this module, whose default arguments would then keep the group alive.
        # Its threads would outlive Python, and now and then abort a process that has finished.
        importlib.import_module("torch.distributed.nn")
        if meeting is None:
            os.environ.update(launcher_variables())
        rank, size = int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
        on_gpus = trainer.get("accelerator") != "cpu" and torch.cuda.is_available()
        store = _meet(rank, size, meeting)
        if on_gpus:
            torch.cuda.set_device(own_gpu())
        backend = "cpu:gloo,cuda:nccl" if on_gpus else "gloo"
        distributed.init_process_group(backend, None, _PATIENCE, size, rank, store)
        atexit.register(distributed.destroy_process_group)
        if on_gpus:
            _refuse_shared_gpus(Ranks(rank, size))
    return Ranks(distributed.get_rank(), distributed.get_world_size())


def _meet(rank: int, size: int, meeting: Path | None) -> "distributed.Store":
    """Wait for every rank to arrive, and return the store through which they connect."""
    seconds = whole_number("AAD_JOIN_TIMEOUT_S", _JOIN_TIMEOUT_S)
    timeout = timedelta(seconds=seconds)
    if not meeting and (unset := [k for k in ("MASTER_ADDR", "MASTER_PORT") if not os.getenv(k)]):
        raise InputError(
            f"RANK and WORLD_SIZE are set, but {unset[0]} is not. Export it, or start the command "
            "through torchrun or srun."
        )
    try:
        if meeting:
            shared: distributed.Store = distributed.FileStore(str(meeting), size)
        else:
            shared = next(distributed.rendezvous("env://", rank, size, timeout=timeout))[0]
        # torchrun's store outlives the ranks that it restarts.
        store = distributed.PrefixStore(f"aad{os.getenv('TORCHELASTIC_RESTART_COUNT', '')}", shared)
        store.set(f"arrived{rank}", "")
        store.wait([f"arrived{other}" for other in range(size)], timeout)
    except RuntimeError as error:
        place = meeting or f"{os.environ['MASTER_ADDR']}:{os.environ['MASTER_PORT']}"
        raise InputError(
            f"Process {rank + 1} of {size} could not join the others at {place} "
            f"({str(error).splitlines()[0]}). Look for another process's error, and check "
            f"MASTER_ADDR and MASTER_PORT. If they need over {seconds} s to start, raise "
            "AAD_JOIN_TIMEOUT_S."
        ) from error
    store.set_timeout(_PATIENCE)
    return store


def _refuse_shared_gpus(ranks: Ranks) -> None:
    """A rank may see its own GPU alone, so only the GPUs' identities show that two share one."""
    gpus = ranks.gather(str(torch.cuda.get_device_properties(own_gpu()).uuid))
    if len(set(gpus)) < ranks.size:
        raise InputError(
            f"{ranks.size} processes have only {len(set(gpus))} GPUs. Lower trainer.devices, or "
            "give each task a GPU."
        )
