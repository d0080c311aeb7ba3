"""Distributions of the share that lapses, and the measures taken of them."""
