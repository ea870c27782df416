"""Size limits on input files. Each is far above real use."""

LINE_BYTES = 1 << 20
NESTING = 32  # levels of objects and lists in one line of JSON
EMPTY_BYTES = 4 << 20  # in long stretches of lines that hold nothing
COLUMNS = 100_000
SYMBOLS = 1_000_000  # distinct ones, over all files
SYMBOL_LENGTH = 256
