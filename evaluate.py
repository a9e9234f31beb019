"""Show, compare or test again what was trained. `python evaluate.py --help` has examples."""

from aad_torch.cli import evaluate

if __name__ == "__main__":
    evaluate()
