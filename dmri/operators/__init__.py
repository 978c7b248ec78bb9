"""Linear maps from a Casorati matrix to measurements."""
