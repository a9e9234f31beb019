# Needs the extra `tensorboard`. View with: tensorboard --logdir FOLDER/logs
_target_: lightning.pytorch.loggers.TensorBoardLogger
version: ""
default_hp_metric: false
