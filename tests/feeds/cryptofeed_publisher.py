"""Hands the ticks on standard input to cryptofeed's own ZeroMQ backend. No exchange is contacted.

Run as `python cryptofeed_publisher.py PORT`, by any Python that has cryptofeed and pyzmq.
"""

import asyncio
import json
import sys
from decimal import Decimal

import zmq
import zmq.asyncio
from cryptofeed.backends.zmq import TickerZMQ
from cryptofeed.types import Ticker


async def main(port):
    zmq.asyncio.Context.instance().setsockopt(zmq.SNDHWM, 0)
    loop = asyncio.get_running_loop()
    backend = TickerZMQ(host="127.0.0.1", port=port)
    backend.start(loop)
    while line := await loop.run_in_executor(None, sys.stdin.readline):
        for exchange, symbol, time, bid, ask in json.loads(line):
            await backend(Ticker(exchange, symbol, Decimal(bid), Decimal(ask), time), time)


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))
