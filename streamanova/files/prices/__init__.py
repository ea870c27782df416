"""From written numbers to the bid and ask of each row."""
