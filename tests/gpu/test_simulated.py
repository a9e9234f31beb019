import os
import subprocess
import sys
from copy import deepcopy

import pytest
import torch

from aad_torch.models import Ridge
from tests.commands import ROOT, train
from tests.devices import GPU, assert_same_on_gpu, needs_gpu
from tests.gpu import simulated
from tests.gpu.test_whole_runs import overrides

only_simulated = pytest.mark.skipif(
    GPU is None or GPU.type != simulated.NAME, reason="is about the simulated GPU"
)


@pytest.mark.skipif(GPU is not None, reason="the tests run on the real GPU")
def test_what_needs_a_gpu_passes_on_the_simulated_one():
    command = [sys.executable, "-m", "pytest", "-p", "tests.gpu.plugin", "--simulate", "-q"]
    env = os.environ | {"PYTEST_ADDOPTS": "--tb=short"}  # not those of the run around it
    result = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "needs a GPU" not in result.stdout


@needs_gpu
@only_simulated
@pytest.mark.parametrize(
    ("rules_broken", "bug", "message"),
    [
        ("cuda", lambda x: x + torch.zeros(x.shape), "same device"),
        ("cuda", lambda x: x @ torch.eye(x.shape[-1]), "same device"),
        ("cuda", lambda x: torch.ones(9)[x.flatten()[:1].long() * 0], "same device"),
        ("cuda", lambda x: torch.from_numpy(x.numpy()), "NumPy"),
        ("cuda", lambda x: x.normal_(generator=torch.Generator()), "generator"),
        ("mps", lambda x: x.double(), "does not support"),
        ("mps", lambda x: x.take(x.flatten()[:1].long() * 0), "not implemented"),
    ],
)
def test_a_bug_planted_in_a_model_is_caught(tmp_path, monkeypatch, rules_broken, bug, message):
    forward = Ridge.forward
    monkeypatch.setattr(Ridge, "forward", lambda self, eeg: bug(forward(self, eeg)))
    with simulated.following(rules_broken), pytest.raises(Exception, match=message):
        train(tmp_path, *overrides("task=reconstruction"), "data.n_subjects=1", "model.alpha=1")


@needs_gpu
@only_simulated
def test_operators_syncs_and_uploads_are_counted():
    with simulated.following("cuda") as counts:
        x = torch.ones(3).to(GPU)  # an operator and an upload
        y = (x + 1)[None].sum()  # two operators, as a view is none
        assert y.item() == 6  # a sync
    assert [count.total() for count in vars(counts).values()] == [3, 1, 1]


@needs_gpu
def test_a_users_network_may_normalise_its_batches():
    layer = torch.nn.BatchNorm1d(2)
    assert_same_on_gpu(lambda x: deepcopy(layer).to(x.device)(x), torch.arange(12.0).view(3, 2, 2))
