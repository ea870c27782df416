"""The paper's estimators on the sampling grid. x is the instruments S, and y the target Ξ."""

import math

from streamanova.kernels.arena import MOVES, SPAN, part_of, scratch
from streamanova.kernels.arithmetic import NAN, clip
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.linear import copy, dot, fill
from streamanova.kernels.memory import Floats, Row, clear, record
from streamanova.kernels.paper.window import LEAST_INCREMENTS, WINDOW, empty_window, slide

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
    grid.time, grid.y, grid.pnl, grid.unit_pnl = (
        time,
        hedge.y,
        hedge.purse.pnl,
        hedge.purse.unit_pnl,
    )
    grid.ticked, grid.delta_lapsed = 0, False


@hot
def take_sample(book: Row, hedge: Row, k: int, time: int, x: Floats) -> None:
    """Hedge the increment with the ρ̂ known at its start, then update ρ̂."""
    grid, dx = hedge.paper.grid, scratch(book, MOVES)
    sampled, rho = vector(book, hedge, SAMPLED), vector(book, hedge, LATEST_RHO)
    hedging_rho = vector(book, hedge, HEDGING_RHO)
    dy, elapsed = hedge.y - grid.y, time - grid.time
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
    if hedge.rules.is_held and hedge.purse.size != 0 and not grid.delta_lapsed:
        dv = hedge.purse.unit_pnl - grid.unit_pnl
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
