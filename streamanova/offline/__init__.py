"""The monitor run over files and journals."""
