"""Noise whitening, coil compression and sensitivity maps."""
