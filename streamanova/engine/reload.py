"""What a hedge is told when a reload changes it."""

from streamanova.config.hedge import Hedge
from streamanova.engine.accounts import Accounts
from streamanova.engine.alerts import Announcer
from streamanova.engine.book import Book
from streamanova.engine.carry import Kept
from streamanova.model.kinds.positions import sums_restarted
from streamanova.model.messages import Alert
from streamanova.model.text import listing, printable


def rename(
    announcer: Announcer, accounts: Accounts, book: Book, index: int, was: Hedge
) -> list[Alert]:
    """Move what is kept under its old name to the new."""
    name, board = book.hedges[index].name, announcer.board
    if was.name == name:
        return []
    for by_name in board.worst, board.worst_at_close, announcer.regimes, accounts.unsure:
        if was.name in by_name:
            by_name[name] = by_name.pop(was.name)  # type: ignore[assignment]
    return announcer.regrade(book, index, int(book.rows["clock"][index]), was.name)


def tell_changes(
    announcer: Announcer, book: Book, index: int, was: Hedge, kept: Kept
) -> list[Alert]:
    hedge, time = book.hedges[index], int(book.rows["clock"][index])
    said = announcer.regrade(book, index, time)
    if not book.rows["in_session"][index]:
        return said
    if not kept.method:
        said += announcer.restart_regime(book, index, time)
    added = [symbol for symbol in hedge.candidates if symbol not in was.candidates]
    parts = {
        "the error, R², the ratios and their tests": not kept.method,
        "anova": not kept.paper,
        "P&L and risk": not kept.money,
        f"the gains of {listing(added)}": bool(added) and kept.method,
    }
    if restarted := [part for part, restarts in parts.items() if restarts]:
        text = sums_restarted(printable(hedge.subject), restarted, kept.money)
        said += announcer.raise_alert(book, index, "sums_restarted", time, text)
    return said
