"""Files of ticks, in whatever shape they come, as one stream in time order; and files of fills."""

from streamanova.config.files import FileOptions
from streamanova.files.fills.reading import read_fills
from streamanova.files.reading import read_files

__all__ = ["FileOptions", "read_files", "read_fills"]
