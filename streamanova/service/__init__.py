"""The running service: feeds in, the monitor, and messages out."""
