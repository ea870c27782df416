"""Files of fills: `sheets` of text, their `columns`, each row as an entry, and then trades."""
