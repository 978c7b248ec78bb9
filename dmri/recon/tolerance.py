"""How much of the coils' information a solve can do without."""

from dmri.recon.problem import Problem
from dmri.recon.settings import Settings

# At this share no measured case lost more than 0.5% in error; four times as much began to show.
_MOST = 0.01
_PER_NOISE_VARIANCE = 100.0  # in a cleaner scan, weaker components of the coils still rise above the noise
_LEAST_VARIETY = 2.0  # the k-space that all frames sample together, over that of one
_WHERE_COILS_UNFOLD = 0.01  # with no help from other frames, aliasing is undone by those weak components


def data_tolerance(problem: Problem, settings: Settings) -> float:
    """The operator's `tolerance`. It is 0 if the user chose the number of coils."""
    if settings.virtual_coils is not None:
        return 0.0
    share = min(_PER_NOISE_VARIANCE * problem.noise**2, _MOST)
    frames_help = settings.chosen_model.pools_frames and 1 - problem.unsampled >= _LEAST_VARIETY * problem.sampled
    return share if frames_help else share * _WHERE_COILS_UNFOLD
