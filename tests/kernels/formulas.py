"""The method of docs/method.md in plain numpy, with nothing kept from one block to the next.

Prices are a table with a row for each timestamp and NaN where a symbol did not tick. Its columns
are the k instruments, the target, and then any riders: candidates, or the desk's P&L.
"""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace

import numpy as np


def carried(prices):
    """Each symbol's latest price in every row."""
    rows = np.where(np.isnan(prices), 0, np.arange(len(prices))[:, None])
    return np.take_along_axis(prices, np.maximum.accumulate(rows), axis=0)


def bars(seconds, prices, k, horizon):
    """The row at which each bar closes, and its means. No instrument is ever quiet."""
    latest, legs = carried(prices), set(range(k + 1))
    ends, means, samples, refreshes = [0], [], [], 0
    ticked, moved = set(), set()
    for row in range(1, len(prices)):
        ticked |= set(np.flatnonzero(~np.isnan(prices[row])))
        moved |= set(np.flatnonzero(latest[row] != latest[row - 1]))
        age = seconds[row] - seconds[ends[-1]]
        if moved >= legs:
            refreshes, moved = refreshes + (4 if age >= 8 * horizon else 1), set()
        if ticked >= legs:
            samples, ticked = [*samples, latest[row]], set()
            if refreshes >= 4 and age >= horizon:
                opening = latest[ends[-1]]
                means.append(opening + np.mean(samples - opening, axis=0))
                ends, samples, refreshes, moved = [*ends, row], [], 0, set()
    return np.array(ends[1:]), np.array(means)


def longer(means):
    """Bars four times as long. The first of the shorter ones has no change, and is left out."""
    whole = (len(means) - 1) // 4
    return means[1 : 1 + 4 * whole].reshape(whole, 4, -1).mean(axis=1)


def boundary(count, level):
    return np.sqrt(2 * (1 + 40 / count) * np.log(1 + np.sqrt(1 + count / 40) / level))


def standard_error(values):
    return np.sqrt(np.sum(np.square(values)) - 0.75 * np.sum(values) ** 2 / len(values))


def capped(values):
    kept = list(values[:8])
    for i in range(8, len(values)):
        cap = max(0.5 * np.linalg.norm(kept), 4 * np.median(np.abs(values[i - 8 : i])))
        kept.append(np.clip(values[i], -cap, cap))
    return kept


def wealth(bets, seconds):
    """By the count of closed blocks, for bets of (that count, score, blind) and blocks so long."""
    course = np.full(len(seconds) + 1, 0.8)
    for closed, score, blind in bets:
        factor = np.clip(1 + 2 / 3 * score, 1 / 3, 1 if blind else 4)
        course[closed:] = min(
            (course[closed] + 0.05 * seconds[closed - 1] / 86_400) * factor, 1e100
        )
    return course


@dataclass
class Method:
    """Block b holds the terms 4b + 1 to 4b + 4. `closed` is how many blocks have closed."""

    means: np.ndarray
    k: int
    level: float = 0.05

    def __post_init__(self):
        self.u, self.m = np.diff(self.means, axis=0), self.k + 1
        self.blocks = (len(self.u) - 1) // 4
        self.block_sums = [self.sums(4 * b + 1, 4 * b + 4) for b in range(self.blocks)]

    def sums(self, first, last):
        """A and C of all columns over these terms."""
        now, before = self.u[first : last + 1], self.u[first - 1 : last]
        return (now.T @ now + before.T @ before) / 2, (now.T @ before + before.T @ now) / 2

    def block(self, number, weight=2.0):
        """K by default, K* with a weight of 2.5, and A with 0."""
        a, c = self.block_sums[number]
        return a + weight * c

    def fit(self, a, k_sums, changes, steps):
        """The ratios of every column: a row for each instrument."""
        used = np.flatnonzero(np.count_nonzero(changes[:, : self.k], axis=0) >= 4)
        axx, ratios = a[np.ix_(used, used)], np.zeros((self.k, a.shape[1]))
        inverse = np.linalg.inv(axx + 1e-9 * np.diag(np.diag(axx)))
        ratios[used] = inverse @ a[used]
        for _ in range(steps):
            ratios[used] += 2 / 3 * inverse @ (k_sums[used] - k_sums[used, : self.k] @ ratios)
        return ratios

    def hedged(self, ratios):
        """Each column's hedged portfolio, as a column."""
        portfolios = np.eye(self.u.shape[1])
        portfolios[: self.k] -= ratios
        return portfolios

    @cached_property
    def windows(self):
        return {closed: self._window(closed) for closed in range(1, self.blocks + 1)}

    def _window(self, closed):
        k, end, terms = self.k, 4 * closed, min(16 * self.m, 4 * closed) - 1
        a, c = self.sums(end - terms, end - 1)
        changes = self.u[end - terms - 1 : end]
        plain = self.hedged(self.fit(a, a, changes, 0))[:, k]
        p = self.fit(a, a + 2 * c, changes, 4)
        own, per_block = p[:, k], 4 * a / terms
        return SimpleNamespace(
            p=p,
            ready=terms > 2 * k,
            a=per_block,
            s=max(4 * plain @ a @ plain / max(terms - k, 1), 1e-12 * per_block[k, k]),
            blind=own @ c[:k, :k] @ own < -0.2 * own @ a[:k, :k] @ own,
            floor=1e-4 * self.sums(1, end)[0][k, k] / closed,
        )

    @cached_property
    def pools(self):
        return {closed: self._pool(closed) for closed in range(self.m, self.blocks + 1)}

    def _pool(self, closed):
        changes = self.u[4 * (closed - self.m) + 1 : 4 * closed + 1]
        gram = changes.T @ changes
        n = self.hedged(self.fit(gram, gram, changes, 0))
        return SimpleNamespace(n=n, left=4 * (n.T @ gram @ n)[self.k, self.k] / (3 * self.k + 4))

    def before(self, block, closed):
        """Whether the block's earlier ratios are ready, and the portfolios that it is given."""
        ready = block > 0 and self.windows[block].ready
        return ready, self.hedged(self.windows[block].p) if ready else self.pools[closed].n

    @cached_property
    def scores(self):
        return [self._score(block) for block in range(self.blocks - self.m)]

    def _score(self, block):
        k, closed = self.k, block + self.m + 1
        (ready, p), n, now = self.before(block, closed), self.pools[closed].n, self.windows[closed]
        recent = range(max(closed - 3 * self.m, self.m), closed + 1)
        drift = max(0.9 - np.mean([self.pools[each].left for each in recent]) / now.s, 0)
        products, star = p.T @ self.block(block) @ n, (p.T @ self.block(block, 2.5) @ n)[k, k]
        cautious = (star - drift * now.s) / 1.08
        return SimpleNamespace(
            ready=ready,
            q=products[k, k],
            products=(products + products.T) / 2,
            raw=p.T @ self.block(block, 0) @ p,
            d=min(cautious, 0) if now.blind else cautious,
            excess=star - (0.15 + 20 * drift) * now.s - now.floor,
        )

    def error(self, closed):
        """The error, its band and its interval, and the total, as they are shown."""
        k, scores = self.k, self.scores[: closed - self.m]
        q, d = [each.q for each in scores], capped([each.d for each in scores if each.ready])
        p = self.before(closed - self.m, closed)[1][:, k]
        error = sum(q) + sum(p @ self.block(b) @ p for b in range(closed - self.m, closed))
        a, c = self.sums(1, 4 * closed)
        total = max((a + 2 * c)[k, k], a[k, k] / 2)
        shown = {"error": np.clip(error, 0, total), "total": total, "blocks": len(q)}
        if len(d) < 16:
            return shown | {"error_low": 0, "error_high": None, "half": None}
        wide, se = boundary(len(q), self.level), standard_error(q)
        low = sum(d) - boundary(len(d), self.level) * standard_error(d)
        return shown | {
            "error_low": np.clip(low, 0, shown["error"]),
            "error_high": max(error + wide * se * (1 + wide / (2 * np.sqrt(len(q)))), 0),
            "half": 2.1 * se,
        }

    def error_bets(self, tolerance):
        """The stakes of `imperfect_hedge`."""
        k = self.k
        for block, score in enumerate(self.scores):
            now = self.windows[block + self.m + 1]
            excess = score.excess - tolerance * self.block(block, 2.5)[k, k]
            if score.ready:
                stake = now.s + 10 * tolerance * now.a[k, k]
                yield block + self.m + 1, excess / stake, now.blind

    def delta_bets(self, tolerance):
        """The stakes of `delta_off`, where the last column is the P&L."""
        k = self.k
        for block in range(1, self.blocks):
            z, now, sums = self.windows[block].p[:, -1], self.windows[block + 1], self.block(block)
            zz, allowed = z @ now.a[:k, :k] @ z, tolerance * now.a[k, k] + 10 * now.floor
            if self.windows[block].ready and zz > 0:
                excess = z @ sums[:k, -1] - z @ sums[:k, :k] @ z * np.sqrt(allowed / zz)
                yield block + 1, excess / np.sqrt(zz * now.a[-1, -1]) - 0.1, now.blind

    def ratios(self, closed):
        """The headline ratios and their half-widths, on a day without a jump."""
        k, first = self.k, max(closed - 64, 0)
        a, c = self.sums(4 * first + 1, 4 * closed)
        changes, steps = self.u[4 * first : 4 * closed + 1], min(closed - first, 12)
        ratios = self.fit(a, a + 2 * c, changes, steps)
        portfolio = self.hedged(ratios)[:, k]
        parts = np.transpose([self.block(b)[:k] @ portfolio for b in range(first, closed)])
        plain, full = np.hstack([a[:k, :k], parts]), np.hstack([(a + 2 * c)[:k, :k], parts])
        influences = self.fit(plain, full, changes, steps)[:, k:]
        student = (1 + 2.4 / (closed - first - 1)) / (1 + 2.4 / 63)
        return ratios[:, k], 2.3 * student * np.linalg.norm(influences, axis=1)

    def candidate(self, closed, column, count):
        """The gain, its lower bound and the ratio, of one of `count` candidates."""
        ready = [each for each in self.scores[: closed - self.m] if each.ready]
        cells = [self.k, self.k, column], [self.k, column, column]
        triples = np.array([each.products[cells] for each in ready])
        (q, s, v), raw = triples.sum(axis=0), sum(each.raw[cells] for each in ready)
        q, v = max(q, raw[0] / 4), max(v, raw[2] / 4)
        size, freedom = np.sqrt(q * v), len(ready) - 1
        se = np.linalg.norm(triples @ [-s / (2 * q), 1, -s / (2 * v)]) / size
        t = np.sqrt(freedom * (np.exp(boundary(len(ready), self.level / count) ** 2 / freedom) - 1))
        gain = np.clip((s / size) ** 2 - se**2, 0, 1)
        low = max((abs(s) - 0.2 * abs(raw[1])) / size - t * se, 0) ** 2
        return gain, min(low, gain), s / v


LAGS = np.arange(-120, 121) / 2


def kept_changes(seconds, prices):
    """The start, the end and the size of each change that the lag finder keeps."""
    kept = []
    for second, price in zip(seconds[~np.isnan(prices)], prices[~np.isnan(prices)], strict=True):
        if not kept or (price != kept[-1][1] and second - kept[-1][0] >= 0.5):
            kept.append((second, price))
    times, levels = np.transpose(kept)
    return times[:-1], times[1:], np.diff(levels)


def contrast(target, instrument, first, after, until):
    """Hayashi and Yoshida's sum at each of `LAGS`, over the pairs that ended in this span."""
    (t0, t1, dy), (s0, s1, dx) = (part[:, None] for part in target), instrument
    ended = np.maximum(t1, s1)
    t0, t1, s0, s1 = (np.float64(np.float32(times - first)) for times in (t0, t1, s0, s1))
    new = (after < ended) & (ended <= until) & (np.maximum(t0 - s1, s0 - t1) < 60)
    overlap = ((t0 - s1)[new][:, None] < LAGS) & ((t1 - s0)[new][:, None] > LAGS)
    return (dy * dx)[new] @ overlap


def lag_steps(seconds, target, instrument):
    """Each step's time, slow contrast and claim (or None), up to the first claim."""
    legs = [kept_changes(seconds[1:], prices[1:]) for prices in (target, instrument)]
    slow = fast = np.zeros(len(LAGS))
    zero = best = len(LAGS) // 2
    last, scores = seconds[0], []
    for now in seconds:
        if now < last + 10:
            continue
        fresh = contrast(*legs, seconds[0], last, now)
        score = np.sign(slow[best]) * fresh[best] - np.copysign(1.05, fast[zero]) * fresh[zero]
        scores += [score] if best != zero and score != 0 else []
        slow, fast = (
            old * 2 ** ((last - now) / life) + fresh for old, life in ((slow, 1800), (fast, 120))
        )
        last, count = now, max(len(scores), 1)
        best = np.argmax(abs(np.convolve(np.pad(slow, 1, "edge"), [0.5, 1, 0.5], "valid")))
        best = best if abs(slow[best]) > 1.05 * abs(slow[zero]) else zero
        wide = 2 * (1 + 20 / count) * np.log(1 + np.sqrt(1 + count / 20) / 0.004)
        claimed = (
            best != zero and count >= 8 and sum(scores) > np.sqrt(wide) * np.linalg.norm(scores)
        )
        yield now, slow, LAGS[best] if claimed else None
        if claimed:
            return
        scores = [] if best == zero or sum(scores) < 0 else scores
