"""Ticks that a lag is holding back name their tracks by position, which a reload can change."""

import numpy as np

from streamanova.config.hedge import Hedge
from streamanova.engine.book import Book
from streamanova.engine.wiring import tracks_of
from streamanova.kernels.lag.delays import LINE_TRACK, NO_TRACK


def readdress(book: Book, index: int, was: Hedge) -> None:
    """Point a hedge's delayed ticks at the tracks that they had when it `was` another."""
    hedge, first = book.hedges[index], int(book.rows["rules"]["first_side"][index])
    places = {track: place for place, track in enumerate(tracks_of(hedge))}
    moved = np.array([places.get(track, NO_TRACK) for track in tracks_of(was)])
    cells = book.arena.view(np.int64)
    for line in book.tables["sides"]["line"][first : first + len(hedge.instruments) + 1]:
        entries = (line["head"] + np.arange(line["count"])) % line["capacity"]
        at = line["span"]["start"] + entries * line["width"] + LINE_TRACK
        cells[at] = np.where(cells[at] == NO_TRACK, NO_TRACK, moved[cells[at]])
