"""Fills in JSON."""

from fuzz.targets._fills import check

SEEDS = [
    b'{"type": "fill", "symbol": "A", "time": 1773757800.5, "quantity": -5, "status": "new"}\n'
    b'{"type": "cash", "time": 1773757801, "amount": 2.5, "currency": "EUR"}\n',
    b'[{"symbol": "AUSD", "id": 5, "price": "2", "qty": "9", "commission": "0.1", '
    b'"commissionAsset": "A", "time": 1773757800000, "isBuyer": true}]',
    b'{"result": {"list": [{"symbol": "AUSD", "execId": "x", "side": "Buy", "execQty": "4", '
    b'"execPrice": "2", "execType": "Funding", "execFee": "1", "execTime": "1773757800000"}]}}',
    b'{"symbol": "A/B", "timestamp": 1773757800000, "side": "sell", "amount": 2, "price": 3, '
    b'"fee": {"cost": 1, "currency": "B"}, "info": {"side": "S"}}\n',
]


def one_input(data: bytes) -> None:
    check(data)
