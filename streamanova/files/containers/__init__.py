"""Opens folders, archives and table formats, and gives their rows as cells."""
