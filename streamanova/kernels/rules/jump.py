"""`jump`: the target moved far beyond what the instruments explain."""

from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire, name_leg, recover
from streamanova.kernels.robust.recent import jump_size
from streamanova.kernels.robust.scales import TERMS, last_term, note_of, slot_of, wait_of
from streamanova.kernels.robust.tracks import history, ratios_in, target_track, track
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
        _name_mover(book, hedge, size)
        evidence = fire(book, hedge, JUMP, time)
        evidence.size, evidence.seconds = size, 0.0
        for block in range(book.closing.block - 1, scale.run.closed):
            evidence.seconds += note_of(hedge, scale, block).seconds


@kernel
def _name_mover(book: Row, hedge: Row, size: float) -> None:
    """Name the instrument whose move, which the target did not follow, is most of the jump."""
    scale, block = hedge.method.scales[0], book.closing.block
    ratios = ratios_in(book, hedge, target_track(book, hedge), scale, slot_of(hedge, block - 1))
    for i in range(hedge.rules.instruments):
        changes, move = history(book, track(book, hedge, i), scale), 0.0
        for j in range(last_term(scale, block - 1) - TERMS + 1, last_term(scale, block + 1) + 1):
            move += changes[j]
        if -ratios[i] * move / size > 0.5:
            name_leg(book, hedge, i)
            return
