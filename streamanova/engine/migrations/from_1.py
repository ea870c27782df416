"""Version 1 had one instrument, time-weighted bars in blocks of 8, and P&L in points.

Its session goes on: P&L, the paper's sums and window, the error so far and the open alerts are
kept. Only the bars and the bets begin afresh. Numbers here describe the two versions, and must not
follow the kernels when those change.
"""

from typing import Any

import numpy as np

from streamanova.engine.migrations.state import State, columns_of, table

_KINDS = (
    "imperfect_hedge delta_off over_budget loss_limit regime_change jump stale_feed gap "
    "delta_missing"
)
_HEALTH = {"warning": 2, "critical": 3}
_SEVERITIES = {"over_budget": "critical", "loss_limit": "critical", "gap": "info"}
_NEW_BARS, _TARGET_BIT, _WARM_BLOCKS, _FIRST_WEALTH = 32, 256, 8, 0.8
# A hedge's part of the arena: the paper's vectors, the window's newer sums, the headline.
_VECTORS, _NEWER, _HEADLINE, _OWN = 0, 3, 5, 10
_ENTRY = 4


def from_version_1(state: State) -> State:
    old, facts = state.arrays["hedges"], state.facts
    with np.errstate(all="ignore"):
        arena, hedges = _arena(old, state.arrays["pool"]), _hedges(old)
        legs = state.arrays["legs"]
        arrays = {"hedges": hedges, "legs": _legs(legs), "holdings": _holdings(old, legs)}
    channels = state.arrays["channels"]
    still_kept = " ".join(name for name in channels.dtype.names if name != "doubts")
    arrays["channels"] = table(len(channels), columns_of(channels, still_kept))
    added = {
        "kinds": _KINDS.split(),
        "accounts": {"held": {}, "unsure": {}, "seen": []},
        "open_keys": [alert["kind"] for alert in facts["open_alerts"]],
        "worst": _worst(old, facts),
        "worst_at_close": {},
        "last_raised": {},
        # The detector's levels were of blocks twice as long.
        "regimes": {name: [0, 0, *rest[2:]] for name, rest in facts["regimes"].items()},
    }
    others = {name: array for name, array in state.arrays.items() if name != "pool"}
    return State(facts | added, others | arrays | {"arena": arena})


def _worst(old: Any, facts: dict[str, Any]) -> dict[str, int]:
    """Each hedge's worst health in its open session, also from alerts that have ended."""
    raised = [(alert["hedge"], alert["severity"]) for alert in facts["open_alerts"]]
    fired = old["in_session"][:, None] & (old["fired_at"] >= old["opens"][:, None])
    for index, number in np.argwhere(fired).tolist():
        hedge, kind = facts["hedges"][index], _KINDS.split()[number]
        usual = _SEVERITIES.get(kind, "warning")
        if kind == "imperfect_hedge" and hedge.get("tolerance") is None:
            usual = "info"
        raised.append((hedge["name"], hedge.get("severity", {}).get(kind, usual)))
    worst: dict[str, int] = {}
    for name, severity in raised:
        worst[name] = max(worst.get(name, 0), _HEALTH.get(severity, 0))
    return worst


def _arena(old: Any, pool: Any) -> Any:
    grid, window, own = old["grid"], old["window"], np.zeros((len(old), _OWN))
    own[:, _VECTORS:_NEWER] = np.column_stack([grid["x"], grid["rho"], grid["hedging_rho"]])
    own[:, _NEWER:_HEADLINE] = np.column_stack([window["newer_xx"], window["newer_xy"]])
    recent = old["scores"]["recent"]
    ring, rho = recent["ring"], recent["rho"][:, None]
    spread = np.sqrt(((ring["kxy"] - rho * ring["kxx"]) ** 2).sum(1)) / ring["kxx"].sum(1)
    own[:, _HEADLINE : _HEADLINE + 3] = np.column_stack([rho, spread, np.ones(len(old))])
    entries = np.column_stack([pool["time"].view(np.float64), pool["rho"], pool["xx"], pool["xy"]])
    return np.concatenate([own.ravel(), entries.ravel()])


def _span(old: Any, offset: int, size: int) -> dict[str, Any]:
    return {"start": _OWN * np.arange(len(old)) + offset, "size": size}


def _hedges(old: Any) -> Any:
    same = (
        "clock settled next_estimate pending running changed stale frozen in_session in_gap opens "
        "closes next_day day first_time resume_after lull_end fired_at firing y"
    )
    scores, untold = old["scores"], old["scores"]["untold_gaps"]
    at_close = np.zeros_like(old["firing"])
    at_close[:, 0] = scores["test"]["firing"]
    gaps = columns_of(untold, "count seconds x y") | {"pnl": untold["unhedged"] * _size(old)}
    columns = {
        "y": np.where(old["clock"] < 0, np.nan, old["y"]),
        "rules": columns_of(old["rules"], "first_leg") | {"first_track": 0, "first_side": 0},
        "rewired": np.uint8(_NEW_BARS),
        "fired_at_close": at_close,
        "clocks": {
            "waiting_from": np.maximum(old["leap_time"], 0),
            "landed_at": np.where(old["in_session"], old["lull_end"], old["clock"]),
        },
        "gaps": {"count": scores["gaps"], "leg": -1, "last_leg": -1, "untold": gaps},
        "purse": _purse(old),
        "paper": _paper(old),
        "method": _method(old),
        "risk": {"sums": _risk(old), "sums_in_step": _risk(old)},
    }
    return table(len(old), columns_of(old, same) | columns)


def _size(old: Any) -> Any:
    return np.nan_to_num(old["rules"]["money_per_point"], nan=1.0)


def _purse(old: Any) -> dict[str, Any]:
    desk, size = old["desk"], _size(old)
    # Every leg is marked at its latest price, so the moves that were still to be applied count.
    moves = (old["y"] - old["settled_y"]) - desk["beta"] * (old["x"] - old["settled_x"])
    points = desk["v"] + np.nan_to_num(moves * old["pending"] + desk["gap_v"] * old["in_gap"])
    return {
        "pnl": size * points + desk["banked"],
        "unit_pnl": points,
        "size": size,
        "started": old["running"] | old["in_gap"],
        "has_pnl": desk["has_pnl"],
        "breached_limit": old["rules"]["loss_limit"],
    }


def _paper(old: Any) -> dict[str, Any]:
    grid, window = old["grid"], old["window"]
    ring = columns_of(window, "capacity head count") | {"width": _ENTRY}
    start = _OWN * len(old) + _ENTRY * window["offset"]
    ring["span"] = {"start": start, "size": _ENTRY * window["capacity"]}
    return {
        "grid": columns_of(grid, "time y covered increments whole delta_lapsed")
        | {"ticked": grid["x_ticked"] + _TARGET_BIT * grid["y_ticked"].astype(int)}
        | {"unit_pnl": grid["v"], "pnl": _size(old) * grid["v"] + old["desk"]["banked"]},
        "vectors": _span(old, _VECTORS, _NEWER),
        "window": columns_of(window, "older earlier_rho")
        | {"ring": ring, "newer": _span(old, _NEWER, _HEADLINE - _NEWER)},
        "sums": old["sums"],
    }


def _summed(series: Any) -> dict[str, Any]:
    """A series' sums with its last two blocks, which borrowed the ratios of the two before."""

    def back(age: int) -> Any:
        place = ((series["closed"] - age) & 3)[..., None]
        return np.take_along_axis(series["ring"], place, -1)[..., 0]

    sums = {name: series[name].copy() for name in ("error", "error_squares", "kyy", "ayy")}
    for age in 0, 1:
        block, one, other = back(age), back(age + 1)["ratio"], back(age + 2)["ratio"]
        kxx, kxy, kyy = (block[f"a{n}"] + 2 * block[f"c{n}"] for n in ("xx", "xy", "yy"))
        q = kyy - (one + other) * kxy + one * other * kxx
        for name, value in ("error", q), ("error_squares", q * q), ("kyy", kyy):
            sums[name] += value
        sums["ayy"] += block["ayy"]
    return {name: value * (series["lower"]["count"] > 0) for name, value in sums.items()}


def _band(total: Any, squares: Any, lower: Any, scale: Any = 1.0) -> dict[str, Any]:
    def moments(own_total: Any, own_squares: Any) -> dict[str, Any]:
        scaled = {"total": own_total * scale, "squares": own_squares * scale**2}
        return {"count": lower["count"]} | scaled

    return {
        "scores": moments(total, squares),
        "cautious": moments(lower["total"], lower["squares"]),
    }


def _method(old: Any) -> dict[str, Any]:
    scores, series = old["scores"], old["scores"]["series"]
    count, summed = series["lower"]["count"], _summed(series)
    sums = {"error": _band(summed["error"], summed["error_squares"], series["lower"])}
    sums |= {"blocks": 2 * series["closed"], "kyy": summed["kyy"], "ayy": summed["ayy"]}
    scales = columns_of(series, "bars seconds") | {"scored": count}
    warm = count[:, 0] >= _WARM_BLOCKS

    def bet(test: Any) -> dict[str, Any]:
        most = np.where(test["p_value"] > 0, 1 / test["p_value"], np.where(warm, 1e100, 0))
        return {"wealth": _FIRST_WEALTH, "most_wealth": np.clip(most, _FIRST_WEALTH, 1e100)}

    known = (scores["recent"]["count"] > 0) & np.isfinite(scores["recent"]["rho"])
    return {
        "scales": table(series.shape, scales | {"sums": sums, "sums_in_step": sums}),
        "headline": {"fitted": {"known": known}, "span": _span(old, _HEADLINE, _OWN - _HEADLINE)},
        "imperfect": bet(scores["test"]),
        "delta_off": bet(scores["split"]["test"]),
        "warm": warm,
        "bound_has_fired": scores["test"]["session_rule_spent"],
        "jump_block": scores["jump_block"],
    }


def _risk(old: Any) -> dict[str, Any]:
    series, split, money = old["scores"]["series"][:, 0], old["scores"]["split"], _size(old) ** 2
    own, held, lower = _summed(series), _summed(split["series"]), split["series"]["lower"]
    # A block's K of the P&L was not kept, so its spread is taken as that of a steady one.
    spread = 1.25 * held["kyy"] ** 2 / np.maximum(lower["count"], 1)
    surely = {name: lower[name] + series["lower"][name] for name in ("total", "squares")}
    return {
        "error": _band(own["error"], own["error_squares"], series["lower"], money),
        "risk": _band(held["kyy"], spread, surely | {"count": lower["count"]}, money),
        "avoidable": _band(split["avoidable"], lower["squares"], lower, money),
        "kyy": own["kyy"] * money,
        "ayy": own["ayy"] * money,
        "unit_avoidable": split["avoidable"],
        "unit_unavoidable": held["error"],
    }


def _legs(legs: Any) -> Any:
    same = columns_of(legs, "price time silent outside_session")
    stamps = {"waiting": (~np.isnan(legs["leap_price"])).astype(int), "price": legs["leap_price"]}
    stamps |= {"first": legs["leap_time"], "last": legs["leap_time"]}
    return table(len(legs), same | {"settled": legs["price"], "stamps": stamps})


def _holdings(old: Any, legs: Any) -> Any:
    hedge = old[legs["rules"]["hedge"]]
    desk, opened = hedge["desk"], (hedge["running"] | hedge["in_gap"]) & ~np.isnan(legs["price"])
    delta = {"value": desk["beta"], "time": desk["beta_time"], "paused": desk["paused"]}
    delta |= {"next_value": desk["next_beta"], "next_time": desk["next_time"]}
    mark = np.where(opened, legs["price"], np.nan)
    return table(len(legs), {"mark": mark, "opened": opened, "delta": delta})
