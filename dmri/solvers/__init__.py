"""Split Bregman, and the baselines that it is compared with."""
