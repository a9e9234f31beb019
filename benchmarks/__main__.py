"""Run benchmarks, each a module with `run(device) -> list[Row]`, and print one table."""

import argparse
import importlib
import os
import platform
from functools import cache

import torch

from benchmarks.timing import Row, timed

DEFAULT = [
    "ridge",
    "selective",
    "gammatone",
    "recipe",
    "dilated",
    "entropy",
    "features",
    "online",
    "sweep",
]
ON_REQUEST = ["scale_tenth", "scale"]


@cache
def matmul_peak(device: torch.device, dtype: torch.dtype) -> float:
    """Floating-point operations a second in a large square matrix product."""
    size = 2048 if device.type == "cpu" else 8192
    matrix = torch.randn(size, size, device=device, dtype=dtype)
    return 2 * size**3 / timed(lambda: matrix @ matrix, repeats=4)[0]


def print_rows(rows: list[Row], device: torch.device) -> None:
    ours = {row.job: row for row in reversed(rows)}
    for row in rows:
        base = ours[row.job]
        time = "stopped" if row.seconds is None else f"{row.seconds:.3g} s"
        ratio = peak = ""
        if row.seconds and base.seconds and row is not base:
            ratio = f"{row.seconds / base.seconds:.1f}"
        if row.seconds and row.flops:
            peak = f"{row.flops / row.seconds / matmul_peak(device, row.dtype):.0%}"
        print(f"| {row.job} | {row.way} | {time} | {ratio} | {peak} | {row.remark} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(DEFAULT + ON_REQUEST)}")
    parser.add_argument("--device", type=torch.device, default="cpu", help="where aad_torch runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*DEFAULT, *ON_REQUEST}:
        parser.error(f"no benchmark named {', '.join(sorted(unknown))}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, torch {torch.__version__}", end=", ")
    print(f"device {arguments.device}\n")
    print("| Job | Way | Time | Times ours | Share of peak | Remark |\n|---|---|---|---|---|---|")
    for name in arguments.names or DEFAULT:
        benchmark = importlib.import_module(f"benchmarks.{name}")
        print_rows(benchmark.run(arguments.device), arguments.device)


if __name__ == "__main__":
    main()
