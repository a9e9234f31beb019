"""Train and test decoders. `python train.py --help` lists the options."""

from aad_torch.cli import train

if __name__ == "__main__":
    train()
