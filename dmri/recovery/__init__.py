"""Low-rank matrix recovery from any linear measurements."""
