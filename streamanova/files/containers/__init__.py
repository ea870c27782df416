"""From paths to rows of cells: folders, archives, encodings and table formats."""
