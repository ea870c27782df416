"""The advice of docs/method.md in plain numpy, for a desk that holds constant ratios.

Every fit is made afresh from all the blocks so far. The columns of `means` are the k instruments,
the target and the desk's P&L, all for one unit of the target.
"""

from dataclasses import dataclass

import numpy as np

from tests.kernels.formulas import Method

HALF_LIVES = np.array([6, 24, 96, 384, 1536])
PRIOR = np.array([1, 2, 4, 8, 16, 2, 2, 2, 16, 16]) / 69


def fit(a, k_sums, k, column):
    inverse = np.linalg.inv(a[:k, :k] + 1e-9 * np.diag(np.diag(a[:k, :k])))
    ratios = inverse @ a[:k, column]
    for _ in range(4):
        ratios += 2 / 3 * inverse @ (k_sums[:k, column] - k_sums[:k, :k] @ ratios)
    return ratios


@dataclass
class Fits:
    """What is known after some blocks."""

    flat: np.ndarray  # a row for each half-life
    slopes: list  # of (slope, centre, variance of the price)
    correction: np.ndarray
    noise: np.ndarray  # by half-life
    covariance: np.ndarray  # a second
    seconds: float
    blocks: float  # in those seconds
    weights: np.ndarray
    residual: float
    drift: np.ndarray | None = None

    def market(self, price):
        sloped = self.flat[:3].copy()
        sloped[:, 0] += [slope * (price - centre) for slope, centre, _ in self.slopes]
        return np.vstack([self.flat, sloped])

    def market_mean(self, price):
        return np.average(self.market(price), axis=0, weights=self.weights[:8])

    def gaps(self, price, held):
        """How much more of each instrument is held than each fit would hold."""
        return np.vstack([self.market(price) - held, self.correction, 0 * held])

    def error_variance(self, price):
        """What the mean standard error costs a second, in any one direction."""
        far = [1 + (price - centre) ** 2 / variance for _, centre, variance in self.slopes]
        noise = np.r_[self.noise, self.noise[:3] * far, self.noise[3], 0]
        return (self.weights @ np.sqrt(noise)) ** 2

    def share_of_record(self, price, held):
        """How much of √Q the lead D must reach."""

        def cost(amounts):
            return np.einsum("...i,ij,...j", amounts, self.covariance, amounts)

        gaps, residual = self.gaps(price, held), self.residual * self.blocks / self.seconds
        gap, whole = self.weights @ gaps, cost(self.market_mean(price)) + residual
        doubt = np.sqrt(len(held)) * self.error_variance(price) + self.weights @ cost(gaps - gap)
        if cost(gap) <= max(16 * doubt, min(0.1 * whole, 0.5 * residual)):
            return 1
        return 0 if cost(gap) > 0.2 * whole else 0.6


class Adviser:
    def __init__(self, means, bar_seconds, k):
        """`bar_seconds` has one item for each change from bar to bar."""
        method, self.k = Method(means, k), k
        self.a = np.array([method.block(b, 0) for b in range(method.blocks)])
        self.k_sums = np.array([method.block(b) for b in range(method.blocks)])
        self.prices = np.array([means[4 * b + 1 : 4 * b + 6, 0].mean() for b in range(len(self.a))])
        self.seconds = bar_seconds[1 : 1 + 4 * len(self.a)].reshape(-1, 4).sum(axis=1)
        self.changes, self.bar_seconds = method.u, bar_seconds
        self.block_weights, self.after, steps = [], [], []
        for block in range(method.blocks):
            now = self.learn(block)
            if block >= 8:
                before = self.after[-1].market_mean(self.prices[block - 1])
                steps.append(now.market_mean(self.prices[block]) - before)
            decays = 0.5 ** (np.arange(len(steps))[::-1] / 96)
            moves = np.reshape(steps, (-1, k))
            now.drift = (decays * moves.T) @ moves / now.seconds
            self.after.append(now)

    def learn(self, block):
        k, a, k_sums = self.k, self.a[block], self.k_sums[block]
        if block == 0:
            self.block_weights.append(1 / a[k, k])
            return self.fit_all(1, PRIOR, a[k, k])
        old = self.after[-1]

        def left(sums, ratios, column):
            portfolio = np.r_[-ratios, column == k, column == k + 1]
            return portfolio @ sums @ portfolio

        raw = left(a, old.market_mean(self.prices[block]), k)
        residual = old.residual + max(0.1, 1 / (block + 1)) * (raw - old.residual)
        scale, weights = max(residual, raw / 3), old.weights
        if block >= 2:
            scores = [left(k_sums, ratios, k) for ratios in old.market(self.prices[block])]
            scores += [left(k_sums, old.correction, k + 1), k_sums[k + 1, k + 1]]
            weights = weights * np.exp(-np.minimum((scores - np.min(scores)) / scale, 2))
            weights = 0.998 * weights / weights.sum() + 0.002 * PRIOR
        self.block_weights.append(1 / scale)
        return self.fit_all(block + 1, weights, residual)

    def fit_all(self, blocks, weights, residual):
        k, a, k_sums, prices = self.k, self.a[:blocks], self.k_sums[:blocks], self.prices[:blocks]
        decays = 0.5 ** (np.arange(blocks)[::-1] / HALF_LIVES[:, None])
        total = np.tensordot(decays[2], 0.6 * (a + k_sums)[:, :k, :k], 1)
        seconds = decays[2] @ self.seconds[:blocks]
        flat, slopes, noise = [], [], []
        for decay in decays:
            w = decay * self.block_weights
            flat.append(fit(np.tensordot(w, a, 1), np.tensordot(w, k_sums, 1), k, k))
            information = np.trace(np.tensordot(w, a, 1)[:k, :k])
            noise.append(
                0.5 * decay @ decay / decay.sum() * np.trace(total) / seconds / information
            )
            mass = w * a[:, 0, 0]
            centre = np.average(prices, weights=mass)
            variance = np.average((prices - centre) ** 2, weights=mass)
            variance += 2 * total[0, 0] / decays[2].sum() / decay.sum()
            unexplained = k_sums[:, 0, k] - k_sums[:, 0, :k] @ flat[-1]
            slope = w * unexplained @ (prices - centre) / (1.5 * mass.sum() * variance)
            slopes.append((slope, centre, variance))
        w = decays[3] * self.block_weights
        sums = np.tensordot(w, a, 1), np.tensordot(w, k_sums, 1)
        for summed, each in zip(sums, (a, k_sums), strict=True):
            summed[:, -1] -= w[0] * each[0, :, -1]  # the position is new in the first block
        correction = fit(*sums, k, k + 1)
        rest = np.array(noise), total / seconds, seconds, decays[2].sum(), weights, residual
        return Fits(np.array(flat), slopes[:3], correction, *rest)

    def record(self, prices, held):
        """D and √Q after each change. `prices` are the first instrument's, as each bar closed."""
        desk = advised = bars = lead = squares = 0.0
        gap, course = np.zeros(self.k), []
        for j, (change, seconds) in enumerate(zip(self.changes, self.bar_seconds, strict=True)):
            blocks = (j - 1) // 4  # that had closed before this bar did
            if blocks >= 8:
                fits, kept, pnl = self.after[blocks - 1], 1 - seconds / 300, change[-1]
                desk = kept * desk + pnl / np.sqrt(fits.residual)
                advised = kept * advised + (pnl - gap @ change[: self.k]) / np.sqrt(fits.residual)
                bars, decay = kept * bars + 1, 0.5 ** (seconds / 1800)
                lead = decay * lead + desk**2 - advised**2
                squares = decay**2 * squares + 2 * bars * (desk**2 - advised**2) ** 2
                gap = fits.weights @ fits.gaps(prices[j], held)
            course.append((lead, np.sqrt(squares)))
        return course


def trade(fits, price, held, costs, worth, seconds_left):
    """For one unit of the target: one direction after another, each net of those before."""
    gaps, covariance, k = fits.gaps(price, held), fits.covariance, len(held)
    gap, directions, total = fits.weights @ gaps, list(np.eye(k)), np.zeros(k)
    while directions:
        offers = []
        for d in directions:
            variance, cost = d @ covariance @ d, np.abs(d) @ costs
            reader = covariance @ d / variance
            off = reader @ gap
            doubt = (
                fits.error_variance(price) / variance + fits.weights @ (gaps @ reader - off) ** 2
            )
            ratio = cost / (worth * variance)
            band = max(
                np.cbrt(0.75 * ratio * reader @ fits.drift @ reader), ratio / 2 / seconds_left
            )
            kept = np.copysign(band / 2, off)
            gain = worth * variance * seconds_left * (off**2 - kept**2) - cost * abs(off - kept)
            is_beyond = off**2 > band**2 + (4 + 2 * np.log(k)) * doubt
            offers.append((gain if is_beyond else 0.0, kept - off, reader))
        best = int(np.argmax([gain for gain, *_ in offers]))
        gain, amount, reader = offers[best]
        if gain <= 0:
            break
        chosen = directions.pop(best)
        total += amount * chosen
        directions = [d - (reader @ d) * chosen for d in directions]
    return total
