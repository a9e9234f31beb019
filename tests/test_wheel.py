import os
import subprocess
import sys

from tests.commands import ROOT


def test_the_wheel_runs_the_default_job_from_any_folder(tmp_path):
    site, empty = tmp_path / "site", tmp_path / "empty"
    empty.mkdir()

    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(site)}
        done = subprocess.run(words, cwd=empty, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    configs = run(sys.executable, "-c", "from aad_torch.cli.config import CONFIGS; print(CONFIGS)")
    assert configs.strip() == str(site / "aad_torch" / "configs")

    table = run(site / "bin" / "aad-train")
    (folder,) = empty.glob("outputs/*")
    assert run(site / "bin" / "aad-evaluate", f"run={folder}") == table
    assert list(folder.glob("figures/*.pdf"))
    # Arithmetic differs a little between machines, so only the README's layout is held exactly.
    shown = (ROOT / "README.md").read_text(encoding="utf-8")
    assert all(line in shown for line in table.splitlines()[:5])
