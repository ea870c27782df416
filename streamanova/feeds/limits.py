"""What a feed may send. Each limit is well above real use."""

MAX_MESSAGE = 8_000_000  # bytes; a longer message is refused and the connection stays
MAX_FRAME = 64_000_000  # bytes; ZeroMQ drops the connection rather than buffer a longer one
MAX_LINE = 1_000_000  # bytes
MAX_NESTING = 100  # levels of JSON
MAX_SYMBOL = 256  # characters
MAX_UNKNOWN_SYMBOLS = 100_000  # distinct symbols outside the book
MAX_HELD = 2_000_000  # ticks waiting for other feeds
