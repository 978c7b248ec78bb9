"""Simulated experiments: a subject, a sampling pattern and a scanner make a Scan that carries its own truth."""

from dmri.simulation.experiment import simulate

__all__ = ["simulate"]
