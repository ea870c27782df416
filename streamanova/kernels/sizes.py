"""The sizes of blocks and histories, and the size of a scratch buffer that follows from them."""

from streamanova.model.limits import MOST_INSTRUMENTS

TERMS = 4  # in a block
WINDOW_WAITS = 4  # the window that gives a block its earlier ratios, in waits of k + 1 blocks
HEADLINE_BLOCKS = 64
HISTORY_SLACK = 16  # room after the history, so that it need not be moved at every bar


def history_size(k: int, least_blocks: int) -> int:
    """The cells of a track's history, for a hedge of k instruments."""
    return TERMS * (max(WINDOW_WAITS * (k + 1), least_blocks) + 1) + HISTORY_SLACK


# A buffer holds a whole history, or a square matrix of the instruments.
SCRATCH_SIZE = max(history_size(MOST_INSTRUMENTS, HEADLINE_BLOCKS), MOST_INSTRUMENTS**2)
