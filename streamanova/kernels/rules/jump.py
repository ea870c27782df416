"""`jump`: the target moved far beyond what the instruments explain."""

from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire, recover
from streamanova.kernels.robust.recent import jump_size
from streamanova.kernels.robust.scales import note_of, wait_of
from streamanova.kernels.state import kind_number

JUMP = kind_number("jump")
_SHOWN_BLOCKS = 16
_ECHO_BLOCKS = 2  # one jump shows in the scores of neighbouring blocks
_WITH_NEIGHBOURS = 0b111


@kernel
def check_jump(book: Row, hedge: Row, time: int) -> None:
    method, scale, size = hedge.method, hedge.method.scales[0], jump_size(book, hedge)
    if size != 0:
        method.headline.fitted.jumped |= _WITH_NEIGHBOURS << (wait_of(hedge) - 1)
        method.headline.fitted.is_current = False
    age = scale.scored - method.jump_block
    if hedge.firing[JUMP] and age <= _ECHO_BLOCKS:
        return
    if size != 0 or age >= _SHOWN_BLOCKS:
        recover(book, hedge, JUMP, time)
    if size != 0:
        method.jump_block = scale.scored
        evidence = fire(book, hedge, JUMP, time)
        evidence.size, evidence.seconds = size, 0.0
        for block in range(book.closing.block - 1, scale.run.closed):
            evidence.seconds += note_of(hedge, scale, block).seconds
