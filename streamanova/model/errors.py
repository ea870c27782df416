"""The errors that a user can mend. The command line shows them without a traceback."""


class StreamanovaError(Exception):
    """Something the user can put right. The text names the cause and the place.

    >>> import streamanova
    >>> try:
    ...     streamanova.Hedge("ES", "ES")
    ... except StreamanovaError as error:
    ...     print(error)
    target and instrument are both 'ES'
    """


class ConfigError(StreamanovaError, ValueError):
    """A wrong setting, option or configuration file.

    >>> import streamanova
    >>> try:
    ...     streamanova.Hedge("CALL", "ES", tolerence=0.1)
    ... except ConfigError as error:
    ...     print(error)
    unknown key 'tolerence' = 0.1; the nearest is 'tolerance'
    """


class InputError(StreamanovaError, ValueError):
    """Ticks, a file or a message that cannot be read.

    >>> import streamanova
    >>> try:
    ...     streamanova.Monitor([]).update(["ES"])
    ... except InputError as error:
    ...     print(error)
    a batch needs symbols, times, and either prices or bids and asks
    """


class StorageError(StreamanovaError):
    """A state directory, journal, checkpoint or alert log that cannot be used.

    Unlike the other errors, it is no fault of a value that was given.

    >>> issubclass(StorageError, StreamanovaError), issubclass(StorageError, ValueError)
    (True, False)
    """
