"""Run each contender in a fresh process, under caps on time and memory."""

import multiprocessing
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import psutil

TIME_LIMIT_S = 600
MEMORY_LIMIT = min(12e9, 0.6 * psutil.virtual_memory().total)


class TooSlowError(Exception):
    """The pace so far shows that the work would pass the time limit."""


@dataclass(frozen=True)
class Result:
    value: Any  # None if the work was stopped
    peak_bytes: int  # resident, libraries and data included
    why_stopped: str = ""

    @property
    def memory(self) -> str:
        return f"peak {self.peak_bytes / 1e9:.2f} GB"


def require_pace(started: float, done: int, total: int) -> None:
    """For work in `total` like steps that began at `time.perf_counter()` = `started`."""
    elapsed = time.perf_counter() - started
    if (projected := elapsed / done * total) > TIME_LIMIT_S:
        raise TooSlowError(
            f"{done} of {total} fits took {elapsed:.0f} s, so all would take {projected:.0f} s"
        )


def run_isolated(work: Callable[..., Any], *arguments: Any) -> Result:
    """`work(*arguments)`, where `work` is a function that can be imported."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_report, args=(sender, work, arguments))
    child.start()
    sender.close()
    watched, peak, deadline = psutil.Process(child.pid), 0, time.monotonic() + TIME_LIMIT_S
    try:
        while not receiver.poll(0.02):
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, watched.memory_info().rss)
            if peak > MEMORY_LIMIT:
                return Result(None, peak, f"needs over {MEMORY_LIMIT / 1e9:.3g} GB")
            if time.monotonic() > deadline:
                return Result(None, peak, f"needs over {TIME_LIMIT_S} s")
        value, why_stopped = receiver.recv()
        return Result(value, peak, why_stopped)
    except EOFError:
        raise SystemExit(f"{work.__name__} ended without an answer.") from None
    finally:
        child.kill()
        child.join()


def _report(sender: Connection, work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    try:
        sender.send((work(*arguments), ""))
    except TooSlowError as error:
        sender.send((None, str(error)))
