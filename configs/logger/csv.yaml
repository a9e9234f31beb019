# Writes logs/NAME/metrics.csv in the run folder.
_target_: lightning.pytorch.loggers.CSVLogger
version: ""
