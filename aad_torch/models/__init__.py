"""Torch modules that know nothing of files or Lightning."""
