"""Lagged moments and what is solved from them."""
