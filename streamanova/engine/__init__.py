"""The monitor: no sockets, no files and no wall clock."""
