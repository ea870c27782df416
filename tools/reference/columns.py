"""The names by which the columns of a file of ticks are known."""

from collections.abc import Iterator

from streamanova.files.layouts import column_names as names
from tools.reference.text import code, table

_COLUMNS = {
    "Time": names.TIME,
    "Date": names.DATE,
    "Symbol": names.SYMBOL,
    "Exchange": names.EXCHANGE,
    "Price": names.PRICE,
    "Bid": names.BEST_BID + names.BID,
    "Ask": names.BEST_ASK + names.ASK,
    "Expiry": names.EXPIRY,
    "Strike": names.STRIKE,
    "Call or put": names.RIGHT,
}


def paragraphs() -> Iterator[str]:
    yield "# Names of columns"
    yield (
        "In [a file of ticks](../files.md#columns), case, spaces, punctuation and a note in"
        " brackets do not\ncount. Of several names for one column, the first here wins."
    )
    rows = [(column, code(dict.fromkeys(known))) for column, known in _COLUMNS.items()]
    yield table(["Column", "Names"], rows)
