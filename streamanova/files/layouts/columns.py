"""Finds a column by an option, by its name, or by its content."""

import functools
from collections.abc import Callable, Iterable

from streamanova.files import cells
from streamanova.files.layouts import column_names
from streamanova.files.problems import UnclearFile, encoding_hint
from streamanova.model.text import listing, nearest


class Columns:
    """The columns of a table. Each can be taken for one role."""

    def __init__(self, names: list[str], sample: list[list[str]], nested: bool = False) -> None:
        """With `nested`, `data.price` matches `price` if no column has just that name."""
        self.names, self.sample, self._nested = names, sample, nested
        self.keys = [column_names.key(name) for name in names]
        self._taken: set[int] = set()

    @functools.cached_property
    def _last_keys(self) -> list[str]:
        return [column_names.key(name.rpartition(".")[2]) for name in self.names]

    def free(self) -> list[int]:
        return [column for column in range(len(self.names)) if column not in self._taken]

    def take(self, column: int | None) -> int | None:
        if column is not None:
            self._taken.add(column)
        return column

    def describe(self, columns: Iterable[int] | None = None) -> str:
        chosen = range(len(self.names)) if columns is None else columns
        names = listing(self.names[column] or f"column {column + 1}" for column in chosen)
        return names + encoding_hint(names)

    def from_option(self, word: str | None, flag: str) -> int | None:
        """Take the column that an option names."""
        if word is None:
            return None
        for names, wanted in (self.names, word), (self.keys, column_names.key(word) or word):
            found = [column for column, name in enumerate(names) if name == wanted]
            if len(found) > 1:
                places = " and ".join(str(column + 1) for column in found[:5])
                raise UnclearFile(
                    f"columns {places} are all {word!r}: give {flag} one of the numbers"
                )
            if found:
                break
        else:
            if not (word.isdecimal() and len(word) < 9 and 1 <= int(word) <= len(self.names)):
                raise UnclearFile(
                    f"{flag} {word!r} is none of its columns ({self.describe()}); "
                    f"the nearest is {nearest(word, self.names[:1000])!r}"
                )
            found = [int(word) - 1]
        if found[0] in self._taken:
            raise UnclearFile(f"{flag} {word!r} names a column that another option names too")
        return self.take(found[0])

    def named(self, keys: Iterable[str]) -> list[int]:
        """The free columns with one of these names, best first."""
        ranks = {key: rank for rank, key in enumerate(keys)}
        for own in [self.keys, self._last_keys] if self._nested else [self.keys]:
            if found := sorted((ranks[own[c]], c) for c in self.free() if own[c] in ranks):
                return [column for _, column in found]
        return []

    def is_long(self) -> bool:
        """Whether a name shows that the table has a row for each tick."""
        names = {*column_names.SYMBOL, *column_names.PRICE, *column_names.BID}
        return not names.isdisjoint(self._last_keys)

    def matching(
        self, test: Callable[[str], bool], among: Iterable[int] | None = None
    ) -> list[int]:
        columns = self.free() if among is None else among
        return [column for column in columns if cells.mostly(self.sample[column], test)]

    def take_only(self, columns: list[int], role: str) -> int | None:
        """Take the only candidate for a role, if any. Raise if there are several."""
        if len(columns) > 1:
            raise UnclearFile(
                f"more than one column may be the {role} ({self.describe(columns)}): "
                f"choose with --{role}-column"
            )
        return self.take(columns[0]) if columns else None

    def take_best(self, columns: list[int], role: str) -> int | None:
        """Take the first candidate. Raise if another has the same name."""
        return self.take_only([c for c in columns if self.keys[c] == self.keys[columns[0]]], role)
