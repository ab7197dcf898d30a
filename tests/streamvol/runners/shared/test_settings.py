import re
from pathlib import Path

import pytest

from streamvol import InputError
from streamvol.engine.rules import AlertRule
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.runners.daemon.preflight import preflight
from streamvol.runners.shared.settings import Settings, load_settings
from tests.support.cli import assert_refused, streamvol

ROOT = Path(__file__).parents[4]
EXAMPLES = sorted((ROOT / "config").glob("*.toml"))


@pytest.fixture
def toml(tmp_path):
    def write(text):
        (tmp_path / "settings.toml").write_text(text)
        return tmp_path / "settings.toml"

    return write


def test_flags_override_the_environment_which_overrides_the_file(toml, monkeypatch):
    config = toml(
        'name = "file"\nstale_seconds = 1\nmax_symbols = 1\n'
        "[estimator]\nfalse_jumps_per_day = 1\nseconds_per_year = 1e6\nblock_ticks = 10\n"
        '[overrides."BTC/USD"]\nblock_ticks = 40'
    )
    monkeypatch.setenv("STREAMVOL_NAME", "environment")
    monkeypatch.setenv("STREAMVOL_STALE_SECONDS", "2")
    monkeypatch.setenv("STREAMVOL_HTTP", "8080")
    monkeypatch.setenv("STREAMVOL_ESTIMATOR__SECONDS_PER_YEAR", "2e6")
    settings = load_settings(config, name="flag", max_symbols=None, estimator={"block_ticks": 30})
    assert (settings.name, settings.stale_seconds, settings.max_symbols) == ("flag", 2, 1)
    assert settings.http == ("127.0.0.1", 8080)
    common = {"false_jumps_per_day": 1, "seconds_per_year": 2e6}
    assert settings.engine.estimator_for("A") == EstimatorSettings(**common, block_ticks=30)
    assert settings.engine.estimator_for("BTC/USD") == EstimatorSettings(**common, block_ticks=40)


def test_the_engine_gets_patterns_rules_and_listed_symbols_but_no_secret(toml):
    text = (
        "symbols = ['A']\npairs = ['B,C']\nreorder_ms = 50\n[overrides.'b:*']\nblock_ticks = '8'\n"
        "[[alerts]]\nname = 'big'\nwhen = 'jump'\nabove = 20\nnotify = ['json://hunter2@127.0.0.1']"
    )
    settings = load_settings(toml(text))
    engine = settings.engine
    assert (engine.listed, engine.reorder_ms, engine.forecast_horizons) == ({*"ABC"}, 50, (300, 1800))
    assert [engine.estimator_for(symbol).block_ticks for symbol in ("b:X", "c:X")] == [8, None]
    assert engine.alerts == (AlertRule(name="big", when="jump", above=20),)
    assert "hunter2" not in f"{settings!r} {engine!r}"


def test_a_named_broker_and_the_embedded_one_override_each_other(toml):
    assert load_settings(toml("listen = 1884"), broker="mqtt://localhost").listen is None
    assert load_settings(toml("broker = 'mqtt://localhost'"), listen="1884").broker is None


def test_paths_follow_the_file_and_the_default_state_folder_follows_the_name(toml, tmp_path, monkeypatch):
    assert load_settings(toml('state_dir = "here"')).state_path == tmp_path / "here"
    nested = load_settings(toml("warm_start = ['a', {files = 'b'}]\nfeeds = [{spec = 's', key_file = 'c'}]"))
    paths = [*(entry.files for entry in nested.warm_start), nested.feeds[0].key_file]
    assert paths == [tmp_path / name for name in "abc"]
    monkeypatch.setenv("XDG_STATE_HOME", "/somewhere")
    assert load_settings(name="fx").state_path == Path("/somewhere/streamvol/fx")


def test_feeds_and_pairs_can_be_written_as_text_or_as_tables(toml):
    short = load_settings(toml('feeds = ["stdin"]\npairs = [["A", "B"], "C,D"]'))
    long = load_settings(
        toml('[[feeds]]\nspec = "stdin"\n[[pairs]]\na = "A"\nb = "B"\n[[pairs]]\na = "C"\nb = "D"')
    )
    assert short == long
    assert short.pairs == (("A", "B"), ("C", "D"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("brokr = 'x'", "unknown setting 'brokr': did you mean 'broker'"),
        ("_env_file = 'x'", "unknown setting '_env_file'"),
        ("false_jumps_per_day = 1", "belongs under [estimator]"),
        ("[estimator]\nhttp = ':80'", "above the first [table]"),
        ("[estimator]\nblock_tick = 4", "'estimator.block_tick': did you mean 'block_ticks'"),
        ("[estimator]\nfalse_jumps_per_day = -1", "false_jumps_per_day must be"),
        ("[overrides.A]\nmethd = 'asve'", "'overrides.A.methd': did you mean 'method'"),
        ("[overrides.A]\nmethod = 'best'", "overrides.A.method: must be 'adaptive' or 'asve'"),
        ("[[feeds]]\nspec = 'stdin'\nuri = 'x'", "'feeds.uri': did you mean 'url'"),
        ("history_hours = nan", "setting history_hours"),
        ("record_days = 30", "nothing would be recorded: name a folder with --record"),
        ("max_symbols = 0", "setting max_symbols: must be greater than or equal to 1"),
        ("symbols = 'A'", "setting symbols: must be a list"),
        ("[alerts]\nname = 'a'\nwhen = 'jump'", "write [[alerts]] above each table"),
        ("alerts = [{name = 'a', when = 'jump'}, {name = 'b', when = 'vol'}]", "(entry 2 of alerts)"),
        ("forecast_horizons = [60, 'soon']", "setting forecast_horizons: a horizon must be from 1 s"),
        ("name = '../up'", "setting name"),
        ("http = 'localhost'", "HOST:PORT"),
        ("http = 'localhost:99999'", "HOST:PORT"),
        ("prefix = 'a/#'", "setting prefix"),
        ("prefix = 'ticks/out'", "own messages"),
        ("pairs = ['A,A']", "two different symbols"),
        ("pairs = ['A,B']\nsymbols = ['A']", "B is in a pair"),
        ("broker = 'mqtt://localhost'\nlisten = ':1'", "either"),
        ("durability = 'off'\nstate_dir = 'x'", "nothing would be kept"),
        ("feeds = ['binance:BTCUSDT', 'binance:btcusdt,ETHUSDT']", "binance:BTCUSDT is in two feeds"),
        ("feeds = ['stdin', 'stdin:A']", "stdin is in two feeds"),
        ("feeds = ['nyse:IBM']", "unknown feed"),
        ("listen = '0.0.0.0:1883'", "without credentials"),
        ("http = '0.0.0.0:8080'", "STREAMVOL_HTTP_TOKEN"),
        ("broker_ca_file = 'ca.pem'", "no TLS"),
        ("broker_password = 'hunter2'", "STREAMVOL_BROKER_PASSWORD"),
        ("broker = 'ftp://me:hunter2@localhost'", "must look like"),
        ("http_token = ['hunter2']", "setting http_token"),
        ("[overrides.'b:*']\nblock_ticks = 1", "overrides.b:*: block_ticks must be"),
        ("reorder_ms = -1", "setting reorder_ms"),
        ("forecast_horizons = [0.5]", "or 'close', not 0.5"),
        ("[[alerts]]\nname = 'a'\nwhen = 'volatility'\nnotify = ['json://hunter2']", "needs `above`"),
        ("[[alerts]]\nname = 'a'\nwhen = 'jump'\nnotify = 'json://hunter2'", "alerts.notify: must be a list"),
        ("[[alerts]]\nname = 'a'\nwhen = 'jump'\nabov = 1", "'alerts.abov': did you mean 'above'"),
        ("[[alerts]]\nname = 'a'\nwhen = 'jump'\n" * 2, "two alerts are named a"),
        ("broker = 'kafka://127.0.0.1:9092'", "--feed kafka://"),
        ("record_days = 0", "setting record_days"),
        ("[[warm_start]]\nfile = 'x'\nfiles = 'x'", "'warm_start.file': did you mean 'files'"),
        ("name = ", "not valid TOML"),
    ],
)
def test_a_wrong_setting_gets_one_line_without_secrets(toml, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        preflight(load_settings(toml(text)))
    assert "\n" not in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


def test_secrets_are_not_shown():
    settings = load_settings(broker="mqtt://me:hunter2@localhost", http_token="hunter2")
    assert "hunter2" not in f"{settings} {settings!r} {preflight(settings)!r}"


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_the_examples_are_valid(example, monkeypatch):
    for name in ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY"):
        monkeypatch.setenv(name, "key")
    monkeypatch.setenv("DESK_SLACK", "slack://T1/A1/token")
    assert preflight(load_settings(example)).broker.host == "127.0.0.1"


@pytest.mark.slow
def test_the_check_creates_nothing(tmp_path):
    result = streamvol(
        "run",
        "--config",
        EXAMPLES[0],
        "--check",
        "--state-dir",
        tmp_path / "state",
        "--listen",
        "0",
        "--http",
        "0",
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert not (tmp_path / "state").exists()


def test_the_commented_values_of_the_full_example_are_settings(toml):
    text = re.sub(r"(?m)^# (?=\w+ = |\[)(?!listen)", "", (ROOT / "config/streamvol.toml").read_text())
    assert load_settings(toml(text)).model_fields_set == Settings.model_fields.keys() - {
        "listen",
        "http_token",
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "word"),
    [
        (["--config", "missing.toml"], "missing.toml"),
        (["--check", "--false-jumps-per-day", "0"], "false_jumps_per_day"),
        (["--check", "--feed", "stdin", "--feed-url", "okx=ws://127.0.0.1:1"], "--feed-url"),
    ],
)
def test_the_command_refuses_in_one_line(flags, word):
    assert_refused(streamvol("run", *flags), word)
