import math
from types import SimpleNamespace

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from vollib.black_scholes_merton import black_scholes_merton
from vollib.black_scholes_merton.greeks import analytical
from vollib.black_scholes_merton.implied_volatility import implied_volatility

from streamanova.kernels.options import black

SECOND = 1 / (365 * 86_400)
FLAGS = st.sampled_from("cp")
YEARS = st.floats(math.log(SECOND), math.log(5)).map(math.exp)
VOLATILITIES = st.floats(0.02, 3)
RATES = st.sampled_from([0.0, -0.01, 0.05])


def terms(flag, strike, rate=0.0, dividend=0.0):
    side = 1.0 if flag == "c" else -1.0
    return SimpleNamespace(side=side, strike=strike, rate=rate, carry=rate - dividend)


def greeks(*arguments):
    out = SimpleNamespace()
    black.write_greeks(*arguments, out)
    return out


@given(FLAGS, st.floats(-7, 7), YEARS, VOLATILITIES, RATES, RATES)
def test_prices_and_greeks_agree_with_vollib(flag, deviations, years, volatility, rate, dividend):
    strike = 100 * math.exp(deviations * volatility * math.sqrt(years))
    own, theirs = terms(flag, strike, rate, dividend), (flag, 100, strike, years, rate)
    found = greeks(own, 100.0, years, volatility)
    price = black_scholes_merton(*theirs, volatility, dividend)
    assert found.price == pytest.approx(price, rel=1e-7, abs=1e-12 * strike)
    assert black.price_of(own, 100.0, years, volatility) == found.price
    for name in "delta", "gamma", "vega", "theta":
        true = getattr(analytical, name)(*theirs, volatility, dividend)
        assert getattr(found, name) == pytest.approx(true, rel=1e-6, abs=1e-10)


@given(
    FLAGS, st.floats(-5, 5), YEARS, VOLATILITIES, RATES, st.sampled_from([math.nan, 1e-4, 0.3, 50])
)
def test_implied_volatility_agrees_with_vollib(flag, deviations, years, volatility, rate, guess):
    strike = 100 * math.exp(rate * years + deviations * volatility * math.sqrt(years))
    own = terms(flag, strike, rate)
    price = black_scholes_merton(flag, 100, strike, years, rate, volatility, 0.0)
    assume(price - black.least_price(own, 100.0, years) > 1e-9 * max(strike, 100))
    true = implied_volatility(price, 100, strike, years, rate, 0.0, flag)
    assert black.implied_volatility(own, 100.0, years, price, guess) == pytest.approx(true, 1e-6)


@pytest.mark.parametrize(
    ("flag", "strike", "years", "price"),
    [
        ("c", 90, 0.1, 9.99),  # below intrinsic value
        ("p", 110, 0.1, 10.0),  # no time value
        ("c", 110, 0.1, 0.0),
        ("c", 110, 0.1, 100.0),  # as dear as the underlying
        ("p", 90, 0.1, 91.0),
        ("c", 100, 0.0, 0.5),  # expired
        ("c", 100, 0.1, math.nan),
    ],
)
def test_a_price_that_no_volatility_gives_has_none(flag, strike, years, price):
    assert math.isnan(black.implied_volatility(terms(flag, strike), 100.0, years, price, 0.2))


def test_half_a_cent_far_from_the_money_and_seconds_from_expiry_is_solved():
    own = terms("c", 150)
    volatility = black.implied_volatility(own, 100.0, 3 * SECOND, 0.005, 0.2)
    assert black.price_of(own, 100.0, 3 * SECOND, volatility) == pytest.approx(0.005)


@pytest.mark.parametrize(("flag", "spot", "delta"), [("c", 101, 1), ("c", 99, 0), ("p", 99, -1)])
def test_at_expiry_an_option_is_its_intrinsic_value(flag, spot, delta):
    found = greeks(terms(flag, 100), spot, 0.0, 0.3)
    assert (found.price, found.delta, found.gamma, found.vega) == (abs(delta), delta, 0, 0)
