"""`false_alerts` shares a number of chance alerts among a book's tests."""

import pytest
from click.testing import CliRunner

from streamanova import ConfigError, Hedge, Monitor, simulate
from streamanova.cli.check import command as check
from streamanova.config.false_alerts import by_chance, tightened
from streamanova.config.service import parse_config
from streamanova.service.control import reload_config

SERVICE = '[[feed]]\nconnect = "tcp://127.0.0.1:5555"\n[publish]\nbind = "tcp://127.0.0.1:5556"\n'


def book(count, top=""):
    return top + "".join(f'\n[[hedge]]\ntarget = "T{i}"\ninstrument = "S"' for i in range(count))


def config(text):
    return parse_config(text.encode(), service=False)


def levels(hedges):
    return [hedge.resolve().confidence for hedge in hedges]


def test_each_test_that_can_fire_gets_an_equal_share():
    hedges = [
        Hedge("A", "S"),
        Hedge("B", "S", delta=1, quantity=1, budget=5, confidence=0.8),
        Hedge("C", "S", delta=1, severity={"imperfect_hedge": "off"}, confidence=0.9999),
    ]
    assert by_chance(hedges) == pytest.approx(0.05 + 3 * 0.2 + 0.0001)
    assert levels(tightened(hedges, 0.05)) == [0.99, 0.99, 0.9999]
    assert levels(tightened(hedges, 100)) == levels(hedges)


@pytest.mark.parametrize(("count", "allowed"), [(1, 1e-6), (3, 0.1), (7, 0.02), (300, 1)])
def test_the_number_is_met_and_little_of_it_is_wasted(count, allowed):
    hedges = config(book(count, f"false_alerts = {allowed}")).hedge
    assert 0.9 * allowed < by_chance(hedges) <= allowed * (1 + 1e-9)


@pytest.mark.parametrize(
    ("top", "said"),
    [
        ("false_alerts = 0", "false_alerts = 0 must be"),
        ("false_alerts = 1e-6", "3 tests need at least 3e-06"),
        ("[defaults]\nfalse_alerts = 1", "move it above the first table"),
    ],
)
def test_mistakes_are_named(top, said):
    with pytest.raises(ConfigError, match=said):
        config(book(3, top))


def test_a_monitor_alerts_later_and_a_reload_keeps_its_sums():
    ticks, hedge = simulate("linear", seconds="30m").ticks("T", "S"), Hedge("T", "S")
    usual, strict = Monitor(hedge), Monitor(hedge, false_alerts=1e-4)
    first = [next(m.time for m in x.update(ticks) if m.type == "alert") for x in (usual, strict)]
    assert first[0] < first[1]
    error = strict.estimate().error
    assert strict.reconfigure([hedge, Hedge("U", "S")], false_alerts=1e-4) == []
    assert (levels(strict.hedges), strict.estimate("T:S").error) == ([0.99995] * 2, error)
    with pytest.raises(ConfigError, match="false_alerts = 'few'"):
        Monitor(hedge, false_alerts="few")


def test_a_reload_needs_no_restart(caplog):
    new = config(book(2, "false_alerts = 0.01"))
    assert reload_config(config(book(2)), lambda: new, lambda _: None, lambda _: None) == new
    assert "next start" not in caplog.text


@pytest.mark.parametrize("rest", ["", SERVICE], ids=["hedges alone", "a service"])
@pytest.mark.parametrize(
    ("top", "said"),
    [
        ("", "up to 2 false alerts a session, if every hedge is sound; false_alerts sets"),
        ("false_alerts = 0.2\n", "up to 0.2 false alerts a session, if every hedge is sound, at"),
    ],
)
def test_check_says_how_many_to_expect(tmp_path, top, said, rest):
    (tmp_path / "book.toml").write_text(book(40, top + rest))
    assert said in CliRunner().invoke(check, [str(tmp_path / "book.toml")]).output
