"""The errors that a user can mend. The command line shows them without a traceback."""


class StreamanovaError(Exception):
    """Something the user can put right. The text names the cause and the place."""


class ConfigError(StreamanovaError, ValueError):
    """A wrong setting, option or configuration file."""


class InputError(StreamanovaError, ValueError):
    """Ticks, a file or a message that cannot be read."""


class StorageError(StreamanovaError):
    """A state directory, journal, checkpoint or alert log that cannot be used."""
