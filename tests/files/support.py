import numpy as np

from streamanova.files import FileOptions, read_files

SECOND = 10**9


def ns(text):
    return int(np.datetime64(text, "ns").astype(np.int64))


START = ns("2026-03-17T14:30")


def read(*paths, symbols=None, **options):
    """Every tick as (symbol, time, bid, ask), with None for NaN."""
    batches = read_files(paths, list, FileOptions(**options), symbols=symbols)
    return [
        (b.names[s], int(t), None if np.isnan(bid) else bid, None if np.isnan(ask) else ask)
        for b in batches
        for s, t, bid, ask in zip(b.symbol, b.time, b.bid.tolist(), b.ask.tolist(), strict=True)
    ]


def day(rows, seed=0, symbols=("AAA", "ETF"), start=START):
    """Trades in time order, many of them at one timestamp."""
    random = np.random.default_rng(seed)
    times = start + np.cumsum(random.integers(0, 3, rows)) * SECOND // 4
    prices = np.round(1200 + np.cumsum(random.normal(0, 0.1, rows)), 2).tolist()
    names = random.choice(symbols, rows).tolist()
    return [(s, int(t), p, p) for s, t, p in zip(names, times, prices, strict=True)]


def iso(time):
    return f"{np.datetime64(time, 'ns')}Z"


def as_csv(ticks):
    return "time,symbol,price\n" + "".join(f"{iso(t)},{s},{p}\n" for s, t, p, _ in ticks)


def by_symbol(ticks):
    return sorted(ticks, key=lambda tick: tick[0])
