"""Where the samples of each readout lie in k-space."""
