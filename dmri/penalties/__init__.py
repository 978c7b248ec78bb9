"""Penalties: each brings a transform, a shrinkage and a value."""
