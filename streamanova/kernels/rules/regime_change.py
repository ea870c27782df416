"""`regime_change`: what its detector needs of each block. That runs in Python, on river."""

import math

from streamanova.kernels.compiler import kernel
from streamanova.kernels.lag.finder import wake
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import BLOCK_SCORED, post
from streamanova.kernels.robust.recent import (
    CONFIRMING_BLOCKS,
    confirm_change,
    latest_rate,
    residual_level,
)


@kernel
def tell_detector(book: Row, hedge: Row, time: int) -> None:
    recent, news = hedge.method.recent, post(book, hedge, BLOCK_SCORED, time).block
    news.level = residual_level(book.closing)
    news.rate = latest_rate(book, recent, CONFIRMING_BLOCKS)
    news.earlier_rate, news.earlier_error = confirm_change(book, recent, news.rate)
    is_worse = not math.isnan(news.earlier_rate)
    if is_worse:  # half of the confirming blocks may be from before the change
        news.newest_rate = max(latest_rate(book, recent, CONFIRMING_BLOCKS // 2), news.rate)
    if is_worse and not recent.was_worse:
        wake(book, hedge, time)
    recent.was_worse = is_worse
