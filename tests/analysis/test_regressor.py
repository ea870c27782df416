import copy
import math
import pickle
import warnings

import pytest
from river import checks, compose, ensemble, evaluate, metrics

from streamanova import ConfigError, HedgeRegressor, analyze, simulate


def rows(day):
    columns = day.time, day.instrument.tolist(), day.ratio.tolist(), day.target.tolist()
    for time, instrument, ratio, target in zip(*columns, strict=True):
        yield {"time": time, "instrument": instrument, "beta": 0.5 * ratio}, target


def trained(model, stream):
    for x, y in stream:
        model.learn_one(x, y)
    return model


# River's checks run on a table of polls. Naming one of its columns makes them feed the engine.
CHECKED = HedgeRegressor("gallup")


@pytest.mark.parametrize("check", list(checks.yield_checks(CHECKED)), ids=lambda c: c.__name__)
def test_rivers_own_checks(check):
    assert not CHECKED._unit_test_skips()
    check(CHECKED.clone())


@pytest.mark.parametrize("noisy", [False, True])
def test_it_gives_the_figures_and_alerts_of_analyze(noisy):
    day = simulate("stochastic_vol", noisy=noisy, seconds="40m")
    model = trained(HedgeRegressor(delta="beta", quantity=-10, tolerance=0.01), rows(day))
    batch = analyze(
        day.time, day.target, day.instrument, day.ratio / 2, quantity=-10, tolerance=0.01
    )
    for field in "rho", "error", "error_low", "anova", "horizons", "delta":
        assert getattr(model.estimate, field) == getattr(batch.estimates[-1], field)
    assert model.estimate.money.pnl == batch.estimates[-1].money.pnl
    assert list(model.alerts) == [alert for alert in batch.alerts if alert.reason != "session_end"]
    assert {alert.kind for alert in model.alerts} >= {"imperfect_hedge", "delta_off"}
    assert not model.dropped


def test_in_a_pipeline_its_squared_error_is_the_hedging_error():
    day = simulate("linear", r2=0.9, seconds="2h")
    stream = (({"stock": x["instrument"], "note": "text"}, y) for x, y in rows(day))
    model = compose.Discard("note") | compose.Renamer({"stock": "instrument"}) | HedgeRegressor()
    model.learn_one(*next(stream))  # before it, there is no price to predict from
    error = evaluate.progressive_val_score(stream, model, metrics.MSE()).get() * len(day)
    # The first two minutes, before there is a ratio, add about 13%.
    assert 1 < error / day.error[-1] < 1.25


def test_a_prediction_starts_from_the_targets_last_price():
    model = HedgeRegressor("stock")
    assert model.predict_one({"stock": 100}) == 0.0
    model.learn_one({"stock": 100}, 50)
    assert model.predict_one({"stock": 101}) == 50  # no ratio yet

    day = simulate("linear", ratio=-2, r2=1, seconds="10m")
    model = trained(HedgeRegressor(), (({"instrument": x["instrument"]}, y) for x, y in rows(day)))
    stock, target = day.instrument[-1], day.target[-1]
    assert model.predict_one({"instrument": stock + 1}) == pytest.approx(target - 2)
    for no_price in None, math.nan, "n/a":
        model.learn_one({"instrument": stock + 0.01}, no_price)
        assert model.predict_one({"instrument": no_price}) == pytest.approx(target - 0.02)
    assert sum(model.dropped["target"].values()) == 1


def test_a_lone_wild_print_moves_no_prediction():
    day = simulate("linear", r2=1, seconds="10m")
    stream = list(rows(day))
    model = trained(HedgeRegressor(), stream[:-2])
    model.learn_one(stream[-2][0], 1e9)
    assert model.predict_one(stream[-1][0]) == pytest.approx(day.target[-1])


def test_it_works_in_rivers_ensembles_and_its_metric_loop():
    model = ensemble.BaggingRegressor(HedgeRegressor(), n_models=2, seed=0)
    metric = metrics.MAE()
    for x, y in rows(simulate("linear", seconds="5m")):
        metric.update(y, model.predict_one(x))
        model.learn_one(x, y)
    assert metric.get() < 2


def test_the_ratio_outlasts_the_session():
    model = trained(HedgeRegressor(), rows(simulate("linear", r2=1, seconds="10m")))
    trained(model, rows(simulate("linear", seconds=5, start="2026-01-06T14:00:00Z")))
    assert (model.estimate.session, model.estimate.rho) == ("2026-01-06", None)
    assert model.rho == pytest.approx(0.8)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_goes_on_alone_as_the_original_would(duplicate):
    stream = list(rows(simulate("linear", seconds="20m")))
    original = trained(HedgeRegressor(window="1m"), stream[:700])
    before = original.estimate
    twin = trained(duplicate(original), stream[700:])
    assert original.estimate == before
    assert trained(original, stream[700:]).estimate == twin.estimate
    assert original.alerts == twin.alerts


def test_a_clone_keeps_the_settings_and_forgets_the_prices():
    model = trained(HedgeRegressor(tolerance=0.2), rows(simulate(seconds="5m")))
    clone = model.clone({"horizon": 8})
    assert clone.settings == {"tolerance": 0.2, "horizon": 8}
    assert clone.rho is clone.estimate.time is None


def test_mistakes_are_named():
    with pytest.raises(ConfigError, match="the nearest is 'tolerance'"):
        HedgeRegressor(tolerence=0.1)
    with pytest.raises(ConfigError, match="must be different features"):
        HedgeRegressor("ES", delta="ES")
    with pytest.warns(UserWarning, match="feature 'instrument': set `instrument` to one of ES"):
        trained(HedgeRegressor(), [({"ES": 6000.0}, 20.0)] * 100)
    with warnings.catch_warnings(action="error"):
        trained(HedgeRegressor("ES"), [({"ES": 6000.0}, 20.0)] * 100)


def several_rows(day):
    for time, target, *prices in zip(
        day.time, day.target, day.instrument, *day.others.values(), strict=True
    ):
        yield {"time": time, "beta": 0.4} | dict(zip("abc", prices, strict=True)), target


@pytest.mark.parametrize("noisy", [False, True])
def test_several_features_give_the_figures_of_analyze(noisy):
    day = simulate("several", ratios=[0.8, 0.5, 0.6], r2=0.99, noisy=noisy, seconds="25m")
    model = HedgeRegressor(["a", "b"], delta={"a": "beta", "b": 0.5}, candidates=["c"])
    got = trained(model.clone(), several_rows(day)).estimate
    a, b, c = day.instrument, *day.others.values()
    batch = analyze(
        day.time, day.target, {"a": a, "b": b}, {"a": 0.4, "b": 0.5}, candidates={"c": c}
    )
    for field in "ratios", "error", "candidates":
        assert getattr(got, field) == getattr(batch.estimates[-1], field)
    assert got.delta.avoidable == pytest.approx(batch.estimates[-1].delta.avoidable)
    assert got.candidates[0].gain > 0.5


def test_a_prediction_adds_the_move_of_each_feature():
    day = simulate("several", ratios=[0.8, -0.5, 0], r2=1, seconds="10m")
    *_, (x, y) = stream = list(several_rows(day))
    model = trained(HedgeRegressor(["a", "b"]), stream)
    assert (model.rho, model.ratios["b"]) == pytest.approx((0.8, -0.5))
    assert model.predict_one({"a": x["a"] + 1, "b": x["b"] + 1}) == pytest.approx(y + 0.3)
    model.learn_one({"b": x["b"] + 0.01}, None)
    model.learn_one({"b": 1e9}, None)  # a wild print, which the filter holds back
    assert model.predict_one({"a": x["a"] + 1}) == pytest.approx(y + 0.8 - 0.005)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"instrument": ["a", "a"]}, "each named once"),
        ({"instrument": ["a", "time"]}, "different features"),
        ({"instrument": "a", "candidates": ["target"]}, "rename that feature"),
        ({"instrument": ["a", "b"], "delta": 1}, "must be by instrument"),
        ({"instrument": ["a", "b"], "delta": {"c": 1}}, "only the instruments, a, b"),
    ],
)
def test_mistakes_among_several_features_are_named(arguments, said):
    with pytest.raises(ConfigError, match=said):
        HedgeRegressor(**arguments)
