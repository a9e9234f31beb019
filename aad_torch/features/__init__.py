"""Spectral features of EEG."""
