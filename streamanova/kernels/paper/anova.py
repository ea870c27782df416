"""The paper's estimators on the sampling grid. x is the instrument S, and y the target Ξ."""

import math

from streamanova.kernels.arithmetic import NAN, clip
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, record
from streamanova.kernels.paper.window import LEAST_INCREMENTS, slide

GRID = record(
    time="i8",  # of the last sample, and its prices and desk P&L
    x="f8",
    y="f8",
    v="f8",
    covered="i8",  # nanoseconds and increments so far, warm-up included
    increments="i8",
    rho="f8",
    hedging_rho="f8",  # the last ρ̂ that was known
    x_ticked="?",
    y_ticked="?",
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


@hot
def sample_is_due(grid: Row, time: int, every: int) -> bool:
    return grid.x_ticked & grid.y_ticked & (time - grid.time >= every)


@hot
def place_sample(grid: Row, time: int, x: float, y: float, v: float) -> None:
    grid.time, grid.x, grid.y, grid.v = time, x, y, v
    grid.x_ticked = grid.y_ticked = grid.delta_lapsed = False


@hot
def take_sample(pool: int, hedge: Row, time: int) -> None:
    """Hedge the increment with the ρ̂ known at its start, then update ρ̂."""
    grid, rules = hedge.grid, hedge.rules
    dx, dy, elapsed = hedge.x - grid.x, hedge.y - grid.y, time - grid.time
    if grid.whole:
        _add_increment(hedge, dx, dy, elapsed * 1e-9)
    grid.covered += elapsed
    grid.increments += 1
    grid.whole = grid.covered >= rules.window and grid.increments >= LEAST_INCREMENTS
    grid.rho = slide(pool, hedge.window, time, rules.window, dx, dy, grid.whole)
    if not math.isnan(grid.rho):
        grid.hedging_rho = grid.rho
    place_sample(grid, time, hedge.x, hedge.y, hedge.desk.v)


@hot
def _add_increment(hedge: Row, dx: float, dy: float, dt: float) -> None:
    """(2.10), (2.13) and (3.6), the plug-in for (3.2), and the terms of U."""
    grid, sums = hedge.grid, hedge.sums
    dz = dy - grid.hedging_rho * dx
    sums.samples += 1
    sums.xx += dx * dx
    sums.yy += dy * dy
    sums.zz += dz * dz
    sums.yz += dy * dz
    sums.z4 += (dz * dz) * (dz * dz)
    sums.y4 += (dy * dy) * (dy * dy)
    sums.dt += dt
    sums.dt2 += dt * dt
    sums.window_entries += hedge.window.count
    change = grid.hedging_rho - hedge.window.earlier_rho
    if not math.isnan(change):
        sums.rho_change += change * change * dx * dx
        sums.rho_change_xx += dx * dx
    if hedge.rules.has_delta and not grid.delta_lapsed:
        dv = hedge.desk.v - grid.v
        sums.desk_samples += 1
        sums.desk_dt += dt
        sums.desk_excess += dv * dv - alpha_family(dz * dz, dy * dz, hedge.rules.anova_alpha)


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
def report_anova(hedge: Row, out: Row) -> None:
    """The interval (3.5), the band of section 4.2 and the rest. `out` starts as NaN."""
    sums, rules = hedge.sums, hedge.rules
    if hedge.grid.whole:
        out.rho = hedge.grid.rho
    if sums.samples == 0:
        return
    out.total, out.zz_hat, out.zz_tilde, out.quarticity = sums.yy, sums.zz, sums.yz, sums.z4
    out.zz_alpha = alpha_family(sums.zz, sums.yz, rules.anova_alpha)
    se = math.sqrt(2 / 3 * sums.z4)
    out.band = rules.band_quantile * se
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
