"""The firm and its accounts, in words and in the terminal."""

from dataclasses import replace

import pytest
from msgspec import structs

from streamanova.config.accounts import Account, LedgerConfig
from streamanova.model.messages import Heartbeat
from streamanova.views import accounts
from streamanova.views.accounts import AccountState, account_states
from streamanova.views.episodes import Episode
from streamanova.views.results import Outcome
from streamanova.views.terminal.screen import frame
from streamanova.views.terminal.summary import show_summary
from streamanova.views.web import notebook
from tests.views.samples import OPEN, closed, estimate, firm, result, session_end, statement
from tests.views.terminal.support import view_of


def in_order(text, *parts):
    return sorted(parts, key=text.index) == list(parts)


def test_the_firm_comes_first_and_then_the_worst_account():
    statements, lost = firm()
    desks = statement("DESKS", members=("DESK",), health="warning")
    states = account_states([desks, *statements[::-1]], [Episode(lost)])
    assert [each.name for each in states] == ["FIRM", "RATES", "DESKS", "DESK"]
    assert accounts.action(states[0], states) == (
        "RATES: cut it or escalate. The largest loss this session is in IBM, 46,085."
    )


@pytest.mark.parametrize(
    ("positions", "advice"), [({"IBM": 100.0}, "Mend any hedge that is off"), ({}, "It is flat")]
)
def test_an_account_over_its_budget_is_not_simply_told_to_cut(positions, advice):
    over = Episode(structs.replace(firm()[1], kind="over_budget"))
    (account,) = account_states([statement("RATES", positions=positions)], [over])
    assert accounts.action(account).startswith(advice)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"pnl": 100.0, "overnight_pnl": -5000.0, "loss": 4900.0, "loss_limit": 4000.0},
            "P&L +100, and -5,000 overnight: a loss of 4,900, past the limit of 4,000.",
        ),
        ({"unpriced": ("IBM",)}, "Left out for want of a price: IBM."),
    ],
)
def test_money_says_what_counts_and_what_is_missing(changes, words):
    assert words in accounts.money(AccountState(statement(**changes)))


def screen(view):
    return "\n".join(line.plain for line in frame(view, 100, 30))


def test_watch_leads_with_the_firm_and_never_calls_a_lost_service_good():
    statements, lost = firm()
    view = view_of([estimate()], [lost], Heartbeat(OPEN), statements=statements)
    text = screen(view)
    assert in_order(text, "CRITICAL  FIRM  P&L -47,285", "\nRATES ", "\nDESK ", "\nAAA ")
    text = screen(replace(view, connected=False, silent_seconds=9))
    assert ("good" in text, "within" in text, "critical" in text) == (False, False, True)


def test_the_summary_leads_with_the_firm_and_a_lone_pair_shows_no_account(capsys):
    statements, lost = firm(final=True)
    pair = result([closed(estimate())])
    show_summary(replace(pair, statements=statements, alerts=[lost, session_end(lost)]))
    text = capsys.readouterr().out
    assert text.startswith(" CRITICAL  FIRM  2026-01-05")
    assert in_order(text, "\nRATES ", "\nDESK ", " GOOD  AAA", "RATES  loss_limit")
    show_summary(pair)
    assert "account" not in capsys.readouterr().out


def test_an_old_fault_gives_no_advice_and_a_missed_day_is_not_left_out(capsys):
    monday, lost = firm(final=True)
    wednesday = [statement(s.account, day=2, final=True, members=s.members) for s in monday]
    found = replace(result([], [lost, session_end(lost)]), statements=monday + wednesday)
    assert [s.label for s in Outcome(found).accounts[0].sessions] == [
        "critical",
        "unwatched",
        "good",
    ]
    show_summary(found)
    lead = capsys.readouterr().out.split("\n\n")[0]
    assert in_order(lead, "RATES has lost 46,085", "2026-01-07 is good")
    assert "To do" not in lead


def test_accounts_need_no_hedge_and_their_own_hours_say_what_is_unfinished(capsys):
    ledger = LedgerConfig(accounts=(Account("DESK", session="14:30-21:00"),))
    alone = replace(result([]), statements=[statement(final=True)], ledger=ledger)
    show_summary(alone, details=True)
    assert "DESK  2026-01-05, unfinished, as of 15:30 UTC" in capsys.readouterr().out
    assert "DESK" in notebook.table_html(alone)
    assert Outcome(replace(alone, closed=frozenset({"DESK"}))).unfinished == {}
