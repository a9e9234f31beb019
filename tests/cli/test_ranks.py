"""Runs on two real processes, held against the same runs on one."""

import os
import socket
import subprocess
import sys

import pandas as pd
import pytest
import torch

from aad_torch.results.results import RunFolder
from tests.commands import ROOT, SMALL, command, evaluate, mean, refusal, start, train
from tests.datasets.sparrkulee_layout import write_derivatives

LINEAR = (*SMALL, "task.windows_s=[2,10]", "model.tmax=0.25", "figures=false")
NETWORK = ("model=dilated_conv", "split=within", "training.max_epochs=2", "task.windows_s=[2]")


def assert_same_scores(run, other):
    for name in ("results", "windows"):
        assert len(run.table(name))
        pd.testing.assert_frame_equal(run.table(name), other.table(name), rtol=0, atol=1e-6)


def free_port():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        return free.getsockname()[1]


def wait_for(*processes):
    """What each one printed."""
    try:
        printed = [process.communicate(timeout=600) for process in processes]
    finally:
        for process in processes:
            process.terminate()
    assert not any(process.returncode for process in processes), "".join(e for _, e in printed)
    return [out for out, _ in printed]


def test_the_papers_network_trains_on_85_listeners_and_scores_alike_on_one_process(tmp_path):
    # A test piece must hold a match of 10 s, the gap and an imposter.
    root = write_derivatives(tmp_path / "data", 85, ["audiobook_1"], duration_s=72)
    result = command(
        "train",
        tmp_path,
        "experiment=sparrkulee_dilated",
        "trainer=ddp_cpu",
        f"data.root={root}",
        "split.validation=0.17",
        "split.test=0.31",
        "training.max_epochs=3",
        "figures=false",
    )
    assert result.code == 0, result.err
    (folder,) = (tmp_path / "outputs").iterdir()
    run = RunFolder.open(folder)

    accuracy = run.table("results").query("metric == 'accuracy'").fillna({"variant": ""})
    assert accuracy.groupby(["variant", "window_s"]).subject.nunique().to_dict() == {
        (variant, window_s): 85 for variant in ("", "arbitrary") for window_s in (1, 2, 3, 5, 10)
    }
    assert min(mean(run, "accuracy", 5), mean(run, "accuracy", 5, "arbitrary")) > 0.8
    assert len(run.table("comparisons")) == 5
    assert all(word in result.out for word in ("10 s", "arbitrary"))
    checkpoint = torch.load(folder / "checkpoints/all/final/last.pt", weights_only=True)
    assert sum(weights.numel() for weights in checkpoint["best_weights"].values()) == 4633
    assert_same_scores(run, evaluate(tmp_path, run, "trainer=cpu"))


def test_a_two_process_grid_of_linear_decoders_equals_one_process(tmp_path):
    options = (*LINEAR, "data.n_subjects=3")
    grid = ("-m", "split.per_subject=true,false", "hydra.sweep.dir=sweep")
    result = command("train", tmp_path, *options, *grid, "trainer=ddp_cpu")
    assert result.code == 0, result.err
    assert [path.name for path in tmp_path.glob("sweep/*/")] in (["0", "1"], ["1", "0"])
    assert not (tmp_path / "outputs").exists()

    for job, per_subject in enumerate(["true", "false"]):
        alone = train(tmp_path, *options, f"split.per_subject={per_subject}", "cache_dir=another")
        assert_same_scores(RunFolder.open(tmp_path / "sweep" / str(job)), alone)


def test_torchrun_with_more_ranks_than_listeners(tmp_path):
    options = (*LINEAR, "data.n_subjects=1")
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    torchrun += ["--master-addr=127.0.0.1", f"--master-port={free_port()}"]
    words = [*torchrun, ROOT / "train.py", *options, "trainer=ddp_cpu"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    (printed,) = wait_for(subprocess.Popen(words, cwd=tmp_path, **pipes))

    (folder,) = (tmp_path / "outputs").iterdir()
    assert printed == command("evaluate", tmp_path, f"run={folder}").out
    assert_same_scores(RunFolder.open(folder), train(tmp_path, *options, "cache_dir=another"))


def test_two_processes_that_are_told_they_are_slurm_nodes_train_one_network(tmp_path):
    slurm = {"SLURM_JOB_ID": "1", "SLURM_LOCALID": "0", "SLURM_STEP_NODELIST": "127.0.0.1"}
    slurm |= dict.fromkeys(["SLURM_NTASKS", "SLURM_STEP_NUM_TASKS", "SLURM_STEP_NUM_NODES"], "2")
    # A batch script gives every task the same values.
    slurm |= {"MASTER_PORT": str(free_port()), "WORLD_SIZE": "2", "RANK": "0"}
    options = (*SMALL, *NETWORK, "data.n_subjects=1", "trainer=ddp_cpu", "trainer.devices=1")
    options += ("trainer.num_nodes=2", "trainer.precision=bf16-mixed", "figures=false")
    places = [{"SLURM_PROCID": node, "SLURM_NODEID": node} for node in "01"]
    first, second = wait_for(
        *(start(tmp_path, *options, env=os.environ | slurm | place) for place in places)
    )

    (folder,) = (tmp_path / "outputs").iterdir()
    assert "2 s" in first
    assert not second
    run = RunFolder.open(folder)
    assert_same_scores(run, evaluate(tmp_path, run, "device=cpu"))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the threads' names in /proc")
def test_the_groups_threads_end_before_python_does(tmp_path):
    code = """
import atexit, pathlib
from aad_torch.training.distributed import join_ranks
def count():
    print(sum("gloo" in f.read_text() for f in pathlib.Path("/proc/self/task").glob("*/comm")))
atexit.register(count)
join_ranks({"accelerator": "cpu"}, pathlib.Path("group").absolute())
import lightning
count()
"""
    env = os.environ | {"RANK": "0", "WORLD_SIZE": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env)
    running, at_exit = map(int, printed.split())
    assert running > at_exit == 0


def test_a_fault_on_the_ranks_is_told_once_and_leaves_no_folder(tmp_path, capfd):
    message = refusal(tmp_path, *SMALL, "trainer=ddp_cpu", "task.windows_s=[0]")
    assert message.count("task.windows_s is 0") == 1
    assert "Traceback" not in capfd.readouterr().err
    assert not list(tmp_path.glob("outputs/*"))


@pytest.mark.parametrize(
    ("options", "message"),
    [("trainer=cpu", "Add trainer=ddp"), ("-m trainer=ddp_cpu seed=1,2", "without torchrun")],
)
def test_torchruns_processes_do_not_each_go_their_own_way(tmp_path, monkeypatch, options, message):
    monkeypatch.setenv("TORCHELASTIC_RUN_ID", "none")
    monkeypatch.setenv("WORLD_SIZE", "2")
    assert message in refusal(tmp_path, *SMALL, *options.split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("trainer.devices=2", "Add trainer=ddp"),
        ("trainer=ddp_cpu trainer.devices=0", "trainer.devices is 0"),
        ("trainer=ddp_cpu trainer.num_nodes=2", "torchrun or srun"),
        ("trainer.strategy=fsdp", "Choose from auto, ddp"),
        ("trainer.precision=bf16-true", "Choose from 32-true, 16-mixed, bf16-mixed"),
        ("+trainer.max_epochs=3", "training.max_epochs"),
        ("+trainer.speed=3", "speed"),
    ],
)
def test_a_trainer_that_cannot_be_had_is_refused_before_any_work(tmp_path, options, message):
    assert message in refusal(tmp_path, *SMALL, *NETWORK, *options.split())
    assert not (tmp_path / "cache").exists()
