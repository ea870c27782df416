"""A service's state directory: the journal, checkpoints and the alert log."""
