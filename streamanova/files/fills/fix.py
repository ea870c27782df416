"""The execution reports in a raw FIX log, as records with FIX's names for their fields."""

import re
from collections.abc import Iterator

import simplefix

_BEGIN = re.compile(r"(?<!\d)8=FIXT?\.\d\.\d(?P<separator>\^A|<SOH>|\\x01|\\001|\W)")
_SEARCHED_LINES = 200
_NAMES = {
    **{1: "Account", 17: "ExecID", 19: "ExecRefID", 20: "ExecTransType", 150: "ExecType"},
    **{55: "Symbol", 54: "Side", 32: "LastQty", 31: "LastPx", 15: "Currency"},
    **{60: "TransactTime", 442: "MultiLegReportingType", 231: "ContractMultiplier"},
    **{12: "Commission", 13: "CommType", 479: "CommCurrency", 137: "MiscFeeAmt"},
    **{167: "SecurityType", 541: "MaturityDate", 202: "StrikePrice", 201: "PutOrCall"},
}
COLUMNS = tuple(_NAMES.values())
_MSG_TYPE, _SENDING_TIME, _SECURITY_ID, _MATURITY_MONTH, _MATURITY_DAY = 35, 52, 48, 200, 205
_ORD_STATUS, _SUFFIX, _CFI_CODE, _MISC_FEE, _FEE_CURRENCY, _FEE_BASIS = 39, 65, 461, 137, 138, 891


def is_log(lines: list[str]) -> bool:
    return any(map(_BEGIN.search, lines[:_SEARCHED_LINES]))


def execution_reports(lines: list[str]) -> Iterator[tuple[int, dict[str, str] | str]]:
    """Each report's line, with its fields or with what is wrong. A line may have several."""
    for number, line in enumerate(lines, 1):
        begins = list(_BEGIN.finditer(line))
        if not begins and re.search(r"\W(35=8|32=\d+)\W", line):
            yield number, "a FIX message has lost its beginning"
        ends = [begin.start() for begin in begins[1:]] + [len(line)]
        for begin, end in zip(begins, ends, strict=False):
            text = line[begin.start() : end].replace(begin["separator"], "\x01")
            try:
                if report := _report(text):
                    yield number, report
            except (simplefix.errors.ParsingError, ValueError) as error:
                yield number, f"a FIX message cannot be read ({str(error) or type(error).__name__})"


def _report(text: str) -> dict[str, str] | None:
    kind = re.search(f"\x01{_MSG_TYPE}=(\\w+)\x01", text)
    if kind and kind[1] == "AE":
        raise ValueError("it is a trade capture report, and only execution reports are read")
    if kind and kind[1] != "8":
        return None
    parser = simplefix.FixParser(allow_empty_values=True)
    parser.append_buffer(text.rstrip().encode(errors="replace") + b"\x01")
    message = parser.get_message()
    if message is None:
        raise ValueError("it is cut short, with no checksum")
    pairs = [(int(tag), value.decode(errors="replace")) for tag, value in message.pairs]
    tags = dict(reversed(pairs))  # the first of each
    report = {name: tags.get(tag, "") for tag, name in _NAMES.items()}
    report["Symbol"] = report["Symbol"].replace("[N/A]", "") or tags.get(_SECURITY_ID, "")
    if tags.get(_SUFFIX):
        report["Symbol"] += f".{tags[_SUFFIX]}"
    report["ExecType"] = report["ExecType"] or tags.get(_ORD_STATUS, "")  # before FIX 4.1
    if tags.get(_CFI_CODE, "").startswith(("OC", "OP")):
        report["PutOrCall"] = tags[_CFI_CODE][1]
    if report["SecurityType"] == "MLEG":
        report["MultiLegReportingType"] = report["MultiLegReportingType"] or "3"
    report["TransactTime"] = report["TransactTime"] or tags.get(_SENDING_TIME, "")
    maturity = tags.get(_MATURITY_MONTH, "")
    if _MATURITY_DAY in tags:
        maturity = maturity[:6] + tags[_MATURITY_DAY].zfill(2)
    report["MaturityDate"] = report["MaturityDate"] or maturity
    _add_fees(report, pairs)
    return report


def _add_fees(report: dict[str, str], pairs: list[tuple[int, str]]) -> None:
    """Sum the group of miscellaneous fees, in which each amount comes before its terms."""
    fees: list[float] = []
    currencies = {report["CommCurrency"] or report["Currency"]} if report["Commission"] else set()
    for tag, value in pairs:
        if tag == _MISC_FEE:
            fees.append(float(value))
        elif tag == _FEE_CURRENCY:
            currencies.add(value)
        elif tag == _FEE_BASIS and fees and value != "0":
            if value != "1":
                raise ValueError(f"a fee of MiscFeeBasis {value[:9]!r} cannot be worked out")
            fees[-1] *= float(report["LastQty"] or 0)
    if len(currencies - {""}) > 1:
        raise ValueError("its fees are in several currencies")
    if fees:
        report["MiscFeeAmt"] = f"{sum(fees):.8f}"
        report["CommCurrency"] = max(currencies, default=report["CommCurrency"])
