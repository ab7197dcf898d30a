"""Digests, retries, secrets and markup, against receivers of our own."""

import email
import email.policy
import html
import itertools
import json
import logging
import re
import smtplib
import subprocess
import sys
from contextlib import closing
from unittest.mock import MagicMock
from urllib.parse import unquote

import apprise
import pytest
import requests

from streamvol import InputError, StreamvolError
from streamvol.cli.commands.notify import notify
from streamvol.core.events import Alert
from streamvol.runners.shared.notify.notifier import Notifier, Pacing
from streamvol.runners.shared.notify.receivers import open_receivers
from streamvol.runners.shared.settings import load_settings
from tests.support.daemon import START_NS, until
from tests.support.receivers import SECRET, Webhook

QUICK = Pacing(0.01, 0.02, (0.01,))
PATIENT = Pacing(600, 600, ())
MARKUP = "<!channel> @everyone <b>*x*</b> [a](http://b) _c_ `d` ~e~ &amp;"


def alert(symbol="A", value=12.0, rule="big", state="raised"):
    return Alert(symbol, 0, START_NS, rule, "jump", state, value, 10.0)


def receivers(**urls):
    tables = [{"name": name, "when": "jump", "notify": notify} for name, notify in urls.items()]
    return open_receivers(load_settings(alerts=tables))


def send_one(url, symbol):
    with closing(Notifier(receivers(big=[url]), "streamvol main", PATIENT)) as notifier:
        notifier.tell([alert(symbol)])
        notifier.close(120)


@pytest.mark.slow
def test_a_crash_across_500_symbols_and_two_rules_is_one_message():
    with Webhook() as hook:
        notifier = Notifier(receivers(big=[hook.url], wild=[hook.url], quiet=[]), "streamvol main", PATIENT)
        for number in range(500):
            notifier.tell([alert(f"S{number}", number), alert(rule="quiet")])
        notifier.tell([alert(rule="wild", state="cleared")])
        assert notifier.waiting == 501
        notifier.close(120)
    (message,) = hook.messages
    assert message["title"] == "streamvol main: 500 alerts raised, 1 alert cleared"
    lines = message["message"].splitlines()
    assert lines[:2] == ["big raised 500 times:", "S499 at 2014-05-13 16:53:20 UTC: a jump of 499.0 bp"]
    assert lines[11:] == ["and 490 more", "", "wild cleared once:", "A at 2014-05-13 16:53:20 UTC"]
    assert (notifier.waiting, notifier.counts()) == (0, {"sent": 1, "failed": 0, "abandoned": 0})


@pytest.mark.slow
def test_slow_and_dead_receivers_hold_up_nobody_and_no_url_is_logged(caplog):
    caplog.set_level(logging.DEBUG)
    with Webhook() as slow, Webhook(failures=99) as dead, Webhook(failures=1) as flaky:
        slow.open.clear()
        with closing(Notifier(receivers(big=[slow.url, dead.url, flaky.url]), "s", QUICK)) as notifier:
            notifier.tell([alert()])
            until(lambda: flaky.messages and notifier.counts()["abandoned"])
            assert (slow.messages, dead.tries, flaky.tries) == ([], 2, 2)
            slow.open.set()
    assert flaky.messages[0]["message"] == "big raised for A at 2014-05-13 16:53:20 UTC: a jump of 12.0 bp"
    assert "receiver 2 of the alert big (JSON) cannot be reached" in caplog.text
    assert SECRET not in caplog.text


@pytest.mark.slow
def test_rerouting_keeps_what_waits_for_a_receiver_that_stays():
    with Webhook() as stays, Webhook() as goes, Webhook() as comes:
        notifier = Notifier(receivers(big=[stays.url, goes.url]), "s", PATIENT)
        notifier.tell([alert("A")])
        notifier.reroute(receivers(big=[stays.url, comes.url]))
        notifier.tell([alert("B")])
        notifier.close(120)
    told = [[line.split()[3] for line in h.messages[0]["message"].splitlines()] for h in (stays, goes, comes)]
    assert (told, notifier.counts()["sent"]) == ([["A", "B"], ["A"], ["B"]], 3)


@pytest.fixture
def posted(monkeypatch):
    """Services with a fixed host are heard here, before anything leaves the process."""
    bodies = []

    def send(_session, request, **_):
        bodies.append(json.loads(request.body))
        response = requests.Response()
        response.status_code, response._content = 200, b"ok"
        return response

    monkeypatch.setattr(requests.Session, "send", send)
    return bodies


def test_a_long_digest_is_split_to_what_the_service_takes(posted):
    url = f"discord://{'1' * 24}/{'t' * 64}"
    with closing(Notifier(receivers(big=[url], wild=[url]), "streamvol main", PATIENT)) as notifier:
        for rule, state in itertools.product(("big", "wild"), ("raised", "cleared")):
            notifier.tell(alert(f"binance:{rule}{state}{n}", n, rule, state) for n in range(10))
        notifier.close(120)
    texts = [message["content"] for message in posted]
    assert max(map(len, texts)) <= 2_000 < sum(map(len, texts))
    assert len(set(re.findall(r"binance:\w+ at 2014-05-13 16:53:20 UTC", "\n".join(texts)))) == 40


def test_a_bad_target_does_not_repeat_the_message_to_the_good_ones(monkeypatch):
    tries = []

    def send(_session, request, timeout, **_):
        tries.append((chat := json.loads(request.body)["chat_id"], timeout[1]))
        response = requests.Response()
        response.status_code, response._content = 200 if chat == 111 else 400, b"{}"
        return response

    monkeypatch.setattr(requests.Session, "send", send)
    monkeypatch.setattr(apprise.URLBase, "throttle", lambda *_, **__: None)
    told = receivers(big=["tgram://123456789:abcdefg_hijklmnop/111/222"])
    with closing(Notifier(told, "s", Pacing(0.01, 0.02, (0.01, 0.01)))) as notifier:
        notifier.tell([alert()])
        until(lambda: notifier.counts()["abandoned"])
    assert tries == [(111, 30), (222, 30), (222, 30), (222, 30)]


STOP_WHILE_SENDING = """
import sys
from tests.streamvol.runners.shared.notify.test_notifier import QUICK, Notifier, alert, receivers
notifier = Notifier(receivers(big=[sys.argv[1] + "?rto=600"]), "s", QUICK)
notifier.tell([alert()])
sys.stdin.read()
notifier.close(0)
"""


@pytest.mark.slow
def test_a_receiver_that_hangs_does_not_keep_the_process_alive():
    with Webhook() as hook:
        hook.open.clear()
        with subprocess.Popen(
            [sys.executable, "-c", STOP_WHILE_SENDING, hook.url], stdin=subprocess.PIPE
        ) as run:
            try:
                until(lambda: hook.tries)
                run.stdin.close()
                assert run.wait(120) == 0
            finally:
                run.kill()


def test_a_symbol_stays_text_in_slack_and_telegram(posted):
    send_one("slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ", MARKUP)
    send_one("tgram://123456789:abcdefg_hijklmnop/100", MARKUP)
    slack, telegram = posted
    assert slack["mrkdwn"] is False
    for text in (slack["attachments"][0]["text"], telegram["text"].partition("</b>")[2]):
        assert "<" not in text
        assert MARKUP in html.unescape(text).replace("\xa0", " ")


@pytest.mark.parametrize("url", [f"discord://{'1' * 24}/{'t' * 64}", "mmost://127.0.0.1/token"])
def test_a_symbol_is_encoded_for_services_that_always_render_markdown(posted, url):
    send_one(url, MARKUP)
    send_one(url, "okx:BTC-USD_SWAP/1.b")
    marked, plain = (message.get("content") or message["text"] for message in posted)
    assert not set(marked) & set("<>@*[]()_`~&")
    assert "://" not in marked
    assert MARKUP in unquote(marked)
    assert "okx:BTC-USD_SWAP/1.b" in plain


def test_a_symbol_stays_text_in_a_mail_and_out_of_its_headers(monkeypatch):
    monkeypatch.setattr(smtplib, "SMTP", server := MagicMock())
    server.return_value.sendmail.return_value = {}
    send_one("mailto://127.0.0.1?from=a@example.com&to=b@example.com&format=html", MARKUP)
    mail = email.message_from_string(server().sendmail.call_args.args[2], policy=email.policy.default)
    assert mail["Subject"] == "streamvol main: 1 alert raised"
    page = mail.get_body(["html"]).get_content()
    assert "<b>" not in page
    assert MARKUP in html.unescape(page).replace("\xa0", " ")


@pytest.mark.parametrize("url", [f"nosuch://{SECRET}", SECRET, f"slack://{SECRET}", "$STREAMVOL_TEST_UNSET"])
def test_an_unusable_url_is_refused_by_its_place(url, caplog):
    with pytest.raises(InputError, match="receiver 1 of the alert big") as refusal:
        receivers(big=[url])
    assert SECRET not in str(refusal.value) + caplog.text


@pytest.mark.slow
def test_the_command_tries_every_receiver(tmp_path, monkeypatch, capsys):
    with Webhook() as good, Webhook(failures=9) as bad:
        monkeypatch.setenv("DESK_URL", good.url)
        config = tmp_path / "settings.toml"
        config.write_text(f"[[alerts]]\nname = 'big'\nwhen = 'jump'\nnotify = ['{bad.url}', '$DESK_URL']")
        with pytest.raises(StreamvolError, match="1 of 2 receivers"):
            notify(config)
    assert good.messages[0]["message"] == "This is a test. You are told of: big."
    assert [line.split()[-1] for line in capsys.readouterr().out.splitlines()] == ["failed", "sent"]
