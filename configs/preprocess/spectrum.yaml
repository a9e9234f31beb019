# Keeps the whole spectrum but for drift, and removes no artefact. The default of task=spectral.
_target_: aad_torch.preprocess.Recipe
steps:
  align:
    _target_: aad_torch.preprocess.Align
  resample:
    _target_: aad_torch.preprocess.Resample
    sfreq: 512
    upsample: false  # slower EEG keeps its rate
  reference:
    _target_: aad_torch.preprocess.Rereference
    channels: null  # the average, or names such as [M1,M2]
  filter:
    _target_: aad_torch.preprocess.BandPass
    low: 0.5
    high: null
    design: fir
views: {}
