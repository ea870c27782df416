from streamanova.files import FileOptions, read_fills
from streamanova.model.trades import BadFill, Cash, Fill

T = 1773757800  # 2026-03-17 14:30 UTC


def fills(write, text, account="D", **options):
    return read_fills(write(text, "fills.csv"), FileOptions(**options), account)


def brief(trades):
    """Each trade as a short tuple, with its time in seconds from T."""

    def one(trade):
        if isinstance(trade, BadFill):
            return "doubt"
        seconds = trade.time // 10**9 - T
        if isinstance(trade, Cash):
            return seconds, trade.symbol, "cash", round(trade.amount, 6)
        if isinstance(trade, Fill):
            price = trade.price and round(trade.price, 6)
            return seconds, trade.symbol, round(trade.quantity, 6), price, round(trade.fee, 6)
        return seconds, trade.symbol, "holds", trade.quantity

    return [one(trade) for trade in trades]
