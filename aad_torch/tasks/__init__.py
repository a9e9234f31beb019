"""Splits, windows, and the training and scoring of models."""
