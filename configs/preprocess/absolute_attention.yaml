# Roebben et al.: the delta band for envelope tracking, and unfiltered EEG for spectral entropy.
_target_: aad_torch.preprocess.Recipe
steps:
  align:
    _target_: aad_torch.preprocess.Align
  detrend:  # optional: preprocess.steps.detrend=null
    _target_: aad_torch.preprocess.Detrend
  first_resample:
    _target_: aad_torch.preprocess.Resample
    sfreq: 256
    upsample: false  # slower EEG keeps its rate
  stimulus:
    _target_: aad_torch.preprocess.Envelope
    combine: sum
  artefacts:
    _target_: aad_torch.preprocess.WienerFilter
    eye_threshold: 5
    muscle_threshold: 60
    delay: 3
    per_listener: true
  reference:
    _target_: aad_torch.preprocess.Rereference
    channels: [Cz]
  resample:
    _target_: aad_torch.preprocess.Resample
    sfreq: 128
    upsample: false
views:
  tracking:
    silences:
      _target_: aad_torch.preprocess.RemoveSilences
      longer_than_s: 0.25
      threshold: 0.1
      band_pass:
        _target_: aad_torch.preprocess.BandPass
        band: delta
        design: chebyshev2
  entropy:
    # With the same settings, both views lose the same samples.
    silences:
      _target_: aad_torch.preprocess.RemoveSilences
      longer_than_s: ${...tracking.silences.longer_than_s}
      threshold: ${...tracking.silences.threshold}
