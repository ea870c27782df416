"""Work out what a feed is by listening to it, and write its configuration."""
