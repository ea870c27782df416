"""Mykland and Zhang's estimators, by equation."""

import math

from streamanova.kernels import scratch
from streamanova.kernels.arena import RING, SPAN, drop_oldest, entry, entry_integers, part_of, push
from streamanova.kernels.arithmetic import NAN, clip
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.linear import ALL, copy, dot, factorise, fill, solve, triangle
from streamanova.kernels.memory import Floats, Row, clear, record

# ρ̂ (2.8) over a sliding window that forgets exactly. With several instruments it is a vector.
# Nothing is ever subtracted. The older entries of a ring hold sums from themselves up to a split
# point, and the newer ones are summed as they come. When the older part runs out, the newer part is
# turned into such sums, so each entry is touched twice in all.

LEAST_INCREMENTS = 20
# An entry has its time, the first ρ̂ as of then, and the products: ΔS·ΔSᵀ, then ΔS·ΔΞ.
TIME, RHO, PRODUCTS = range(3)

WINDOW = record(
    ring=RING,
    newer=SPAN,  # the sums of the newer entries' products
    older="i8",
    earlier_rho="f8",  # ρ̂ at the window's start, from data that the window does not hold
)


@hot
def product_count(k: int) -> int:
    return triangle(k) + k


@kernel
def empty_window(book: Row, window: Row) -> None:
    window.ring.head = window.ring.count = window.older = 0
    fill(part_of(book, window.newer, 0, window.newer.size), 0.0, window.newer.size)
    window.earlier_rho = NAN


@hot
def _make_all_older(book: Row, window: Row, size: int) -> None:
    ring = window.ring
    for i in range(PRODUCTS, PRODUCTS + size):
        later = 0.0
        for offset in range(ring.count - 1, -1, -1):
            cells = entry(book, ring, offset)
            cells[i] = later = cells[i] + later
    window.older = ring.count
    fill(part_of(book, window.newer, 0, size), 0.0, size)


@hot
def slide(book: Row, hedge: Row, k: int, time: int, dx: Floats, dy: float, rho: Floats) -> None:
    """Add an increment, forget what has left, and write ρ̂: NaN for an instrument that was still."""
    window, ring, cross = hedge.paper.window, hedge.paper.window.ring, triangle(k)
    offset = push(book, hedge, ring)
    newest, newer = entry(book, ring, offset), part_of(book, window.newer, 0, cross + k)
    entry_integers(book, ring, offset)[TIME] = time
    for i in range(k):
        for j in range(i + 1):
            newest[PRODUCTS + triangle(i) + j] = dx[i] * dx[j]
        newest[PRODUCTS + cross + i] = dx[i] * dy
    for i in range(cross + k):
        newer[i] += newest[PRODUCTS + i]
    start = time - hedge.rules.window
    while ring.count > LEAST_INCREMENTS and entry_integers(book, ring, 0)[TIME] <= start:
        if window.older == 0:
            _make_all_older(book, window, cross + k)
        window.earlier_rho = entry(book, ring, 0)[RHO]
        drop_oldest(ring)
        window.older -= 1
    oldest = entry(book, ring, 0)
    xx = scratch.claim(book, scratch.AXX)
    factors = scratch.claim(book, scratch.FACTORS)
    for i in range(cross):
        xx[i] = newer[i] + (oldest[PRODUCTS + i] if window.older else 0.0)
    for i in range(k):
        rho[i] = newer[cross + i] + (oldest[PRODUCTS + cross + i] if window.older else 0.0)
    factorise(xx, k, ALL, 0.0, factors)
    solve(factors, k, rho)
    for i in range(k):
        if not (hedge.paper.grid.whole and xx[triangle(i) + i] > 0):
            rho[i] = NAN
    newest[RHO] = rho[0]


# The paper's estimators on the sampling grid. x is the instruments S, and y the target Ξ.

GRID = record(
    time="i8",  # of the last sample, and the target and the P&L then
    ticked="i8",  # the legs that have ticked since, as in a bar's masks
    y="f8",
    pnl="f8",
    unit_pnl="f8",
    covered="i8",  # nanoseconds and increments so far, warm-up included
    increments="i8",
    whole="?",
    delta_lapsed="?",  # at some time since the last sample
)
SUMS = record(
    samples="i8",
    xx="f8",
    yy="f8",
    zz="f8",
    yz="f8",
    z4="f8",
    y4="f8",
    dt="f8",
    dt2="f8",
    window_entries="i8",
    rho_change="f8",  # Σ (ρ̂ₜ − ρ̂ₜ₋ₕ)² ΔS², and Σ ΔS² over the same increments
    rho_change_xx="f8",
    desk_samples="i8",  # the rest cover only the increments that had a delta
    desk_dt="f8",
    desk_excess="f8",
)
PAPER = record(grid=GRID, vectors=SPAN, window=WINDOW, sums=SUMS)
# The vectors: the instruments at the last sample, the latest ρ̂, and the last that was known.
SAMPLED, LATEST_RHO, HEDGING_RHO, VECTORS = range(4)


@hot
def vector(book: Row, hedge: Row, name: int) -> Floats:
    k = hedge.rules.instruments
    return part_of(book, hedge.paper.vectors, name * k, k)


@kernel
def restart_paper(book: Row, hedge: Row) -> None:
    clear(hedge.paper.grid)
    clear(hedge.paper.sums)
    empty_window(book, hedge.paper.window)
    fill(vector(book, hedge, HEDGING_RHO), 0.0, hedge.rules.instruments)


@kernel
def latest_rho(book: Row, hedge: Row, instrument: int) -> float:
    return vector(book, hedge, LATEST_RHO)[instrument] if hedge.paper.grid.whole else NAN


@hot
def place_sample(book: Row, hedge: Row, k: int, time: int, x: Floats) -> None:
    grid = hedge.paper.grid
    copy(vector(book, hedge, SAMPLED), x, k)
    grid.time = time
    grid.y = hedge.session.y
    grid.pnl = hedge.position.pnl
    grid.unit_pnl = hedge.position.unit_pnl
    grid.ticked, grid.delta_lapsed = 0, False


@hot
def take_sample(book: Row, hedge: Row, k: int, time: int, x: Floats) -> None:
    """Hedge the increment with the ρ̂ known at its start, then update ρ̂."""
    grid, dx = hedge.paper.grid, scratch.claim(book, scratch.MOVES)
    sampled, rho = vector(book, hedge, SAMPLED), vector(book, hedge, LATEST_RHO)
    hedging_rho = vector(book, hedge, HEDGING_RHO)
    dy, elapsed = hedge.session.y - grid.y, time - grid.time
    for i in range(k):
        move = x[i] - sampled[i]
        dx[i] = 0.0 if math.isnan(move) else move  # it has no price yet
    if grid.whole:
        _add_increment(hedge, dy, dy - dot(hedging_rho, dx, k), elapsed * 1e-9)
        _add_to_bias(hedge.paper, dx[0], hedging_rho[0])
    grid.covered += elapsed
    grid.increments += 1
    grid.whole = grid.covered >= hedge.rules.window and grid.increments >= LEAST_INCREMENTS
    slide(book, hedge, k, time, dx, dy, rho)
    for i in range(k):
        if not math.isnan(rho[i]):
            hedging_rho[i] = rho[i]
    place_sample(book, hedge, k, time, x)


@hot
def _add_increment(hedge: Row, dy: float, dz: float, dt: float) -> None:
    """(2.10), (2.13) and (3.6), and the terms of U."""
    grid, sums = hedge.paper.grid, hedge.paper.sums
    sums.samples += 1
    sums.yy += dy * dy
    sums.zz += dz * dz
    sums.yz += dy * dz
    sums.z4 += (dz * dz) * (dz * dz)
    sums.y4 += (dy * dy) * (dy * dy)
    sums.dt += dt
    sums.dt2 += dt * dt
    if hedge.rules.is_held and hedge.position.size != 0 and not grid.delta_lapsed:
        dv = hedge.position.unit_pnl - grid.unit_pnl
        sums.desk_samples += 1
        sums.desk_dt += dt
        sums.desk_excess += dv * dv - alpha_family(dz * dz, dy * dz, hedge.rules.anova_alpha)


@hot
def _add_to_bias(paper: Row, dx: float, rho: float) -> None:
    """The plug-in for (3.2)."""
    sums, change = paper.sums, rho - paper.window.earlier_rho
    sums.xx += dx * dx
    sums.window_entries += paper.window.ring.count
    if not math.isnan(change):
        sums.rho_change += change * change * dx * dx
        sums.rho_change_xx += dx * dx


@hot
def alpha_family(zz_hat: float, zz_tilde: float, alpha: float) -> float:
    """(2.12), written as in section 3.3. α = 1 is (2.11)."""
    return (1 - 2 * alpha) * zz_hat + 2 * alpha * zz_tilde


@kernel
def desk_statistic(sums: Row) -> float:
    """U = ([V̂,V̂] − ⟨Z,Z⟩^(α)) / √(mean Δt), section 4.1."""
    if not sums.desk_dt > 0:
        return NAN
    return sums.desk_excess / math.sqrt(sums.desk_dt / sums.desk_samples)


@kernel
def bias_of_zz_hat(sums: Row) -> float:
    """(3.2): two disjoint windows differ by twice the variance of ρ̂ − ρ.

    The first window has no earlier one, so the sum is scaled up to all of [S,S].
    """
    if not sums.rho_change_xx > 0:
        return NAN
    return 0.5 * sums.rho_change * (sums.xx / sums.rho_change_xx)


@kernel
def best_window(sums: Row, bias: float, zz: float) -> float:
    """The h that minimises (3.2), whose noise part falls as 1/h while its drift part grows as h."""
    entries, spacing = sums.window_entries / sums.samples, sums.dt / sums.samples
    h = entries * spacing
    noise = zz * sums.dt2 / (h * sums.dt)
    drift = bias - noise
    # With a constant ρ the plug-in still scatters by about √(1.5 h/T) and runs 2/entries high.
    scatter = noise * (3.5 * math.sqrt(1.5 * h / sums.dt) + 3 / entries)
    if not (drift > scatter and drift > 1e-12 * sums.yy):
        return NAN
    return max(h * math.sqrt(noise / drift), LEAST_INCREMENTS * spacing)


@kernel
def r2_standard_error(sums: Row, r2: float) -> float:
    """Section 4.3, with each integral estimated as in (3.7)."""
    variance = r2 * r2 * sums.z4 + (1 - r2) * (1 - r2) * max(sums.y4 - sums.z4, 0.0)
    return math.sqrt(2 / 3 * variance) / sums.yy


@kernel
def report_anova(book: Row, hedge: Row, out: Row) -> None:
    """The interval (3.5), the band of section 4.2 and the rest. `out` starts as NaN."""
    sums, rules = hedge.paper.sums, hedge.rules
    out.samples, out.rho = sums.samples, latest_rho(book, hedge, 0)
    if sums.samples == 0:
        return
    out.total, out.zz_hat, out.zz_tilde, out.quarticity = sums.yy, sums.zz, sums.yz, sums.z4
    out.zz_alpha = alpha_family(sums.zz, sums.yz, rules.anova_alpha)
    se = math.sqrt(2 / 3 * sums.z4)
    out.band = rules.band_quantile * se
    if rules.instruments > 1:  # the bias (3.2), and so all that follows, has no vector form
        return
    out.bias = bias_of_zz_hat(sums)
    if math.isnan(out.bias):
        return
    zz, z = sums.zz - out.bias, rules.normal_quantile
    out.zz, out.low, out.high = max(zz, 0.0), max(zz - z * se, 0.0), max(zz + z * se, 0.0)
    out.best_window = best_window(sums, out.bias, out.zz)
    if sums.yy > 0:
        r2 = 1 - zz / sums.yy
        out.r2 = clip(r2, 0.0, 1.0)
        half = z * r2_standard_error(sums, out.r2)
        out.r2_low, out.r2_high = clip(r2 - half, 0.0, 1.0), clip(r2 + half, 0.0, 1.0)
