"""k-t sampling patterns, trajectories and their analysis."""
