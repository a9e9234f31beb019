# Needs the extra `wandb`.
_target_: lightning.pytorch.loggers.WandbLogger
project: aad_torch
offline: false
