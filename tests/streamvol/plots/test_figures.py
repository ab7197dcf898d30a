from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.text import Text

import streamvol as sv
from streamvol.estimators.hindsight.fit import plot_fits
from streamvol.estimators.live.updates import plot_updates
from streamvol.runners.replay.plot_history import UpdateHistory
from tests.support.events import alert, forecast

NEW_YORK = "America/New_York"
JUMP_SECONDS = 0.5 * 23_400


@pytest.fixture(scope="module")
def ticks():
    return sv.simulate(2_500, noise_sd=5e-5, jumps_at=[(0.5, -5e-3)])


@pytest.fixture(scope="module")
def fit(ticks):
    return sv.estimate(ticks["time"], ticks["price"], trading_hours="09:30-16:00", tz=NEW_YORK)


def words(figure):
    return " | ".join(text.get_text() for text in figure.findobj(Text))


def drawn(axes, label):
    return next(artist for artist in (*axes.lines, *axes.collections) if artist.get_label() == label)


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_suffix_chooses_the_format(fit, tmp_path, name, start):
    fit.plot(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_fit_shows_price_volatility_band_and_jump_in_local_time(fit):
    figure = fit.plot()
    above, below = figure.axes
    assert above.lines[0].get_ydata() == pytest.approx(fit.price, rel=1e-3)
    assert drawn(below, "Volatility").get_ydata() == pytest.approx(fit.volatility)
    band = drawn(below, "90% band").get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (fit.volatility_low.min(), fit.volatility_high.max())
    assert np.abs(drawn(above, "Jump down").get_xdata() - JUMP_SECONDS).min() < 60
    for expected in (
        f"{1e4 * fit.jumps['size'].min():.0f} bp".replace("-", "−"),
        NEW_YORK,
        "15:30",
        "1,638 trading hours",
    ):
        assert expected in words(figure)
    assert "20:30" in words(fit.plot(tz="UTC"))


def test_sizes_of_jumps_keep_clear_of_their_neighbours(fit):
    jumps = np.repeat(fit.jumps[:1], 3)
    jumps["time_ns"], jumps["size"] = fit.time_ns[[1_170, 1_250, 1_330]], [1e-4, -9e-3, 1e-4]
    figure = replace(fit, jumps=jumps).plot()
    figure.draw_without_rendering()
    above = figure.axes[0]
    label = next(text for text in above.texts if text.get_text() == "−90 bp")
    assert label.get_window_extent().y1 < drawn(above, "Jump up").get_window_extent().y0


def test_a_bad_print_does_not_stretch_the_price_axis(fit):
    spoilt = replace(fit, price=fit.price * np.where(np.arange(len(fit)) == 700, 1.5, 1))
    assert spoilt.plot().axes[0].get_ylim() == pytest.approx(fit.plot().axes[0].get_ylim())


def test_a_burst_gets_a_log_axis(fit):
    burst = replace(
        fit, variance_per_second=fit.variance_per_second * np.where(np.arange(len(fit)) == 9, 900, 1)
    )
    assert [each.plot().axes[1].get_yscale() for each in (fit, burst)] == ["linear", "log"]


def test_an_event_study_marks_its_windows_and_their_means(fit):
    study = sv.event_study(fit, "2024-01-02 12:45", [(-600, 1_800)])
    _, _, whole, close = study.plot().axes
    edges = drawn(whole, "−10m to 30m").get_paths()[0].vertices[:, 0]
    assert (edges.min(), edges.max()) == pytest.approx((JUMP_SECONDS - 600, JUMP_SECONDS + 1_800))
    level = drawn(close, "Window's mean").get_segments()[0][0, 1]
    assert level**2 == pytest.approx(study.windows["mean"][0] * 252 * 23_400)


def test_a_signature_draws_the_root_of_each_variance(ticks):
    signature = sv.signature(ticks["time"], ticks["price"], [1, 5, 20])
    line = signature.plot().axes[0].lines[0]
    assert line.get_xdata().tolist() == [1, 5, 20]
    assert line.get_ydata() ** 2 == pytest.approx(signature.to_polars()["realised_variance"].to_numpy())


def test_a_pair_shows_its_correlation_and_beta():
    result = sv.covolatility(sv.simulate(2_000, times="poisson", correlation=-0.5))
    *_, correlation, beta = result.plot().axes
    assert drawn(correlation, "A on B").get_ydata() == pytest.approx(result.correlation[:, 0, 1])
    assert beta.lines[0].get_ydata() == pytest.approx(result.beta[:, 0, 1])
    assert correlation.get_ylim()[0] < result.correlation_low[:, 0, 1].min()


@pytest.mark.filterwarnings("error")
def test_a_constant_price_can_be_drawn(ticks):
    time, price = ticks["time"], np.ones(len(ticks))
    flat = sv.estimate(time, price)
    pair = sv.covolatility({"A": ticks, "B": (time, price)})
    for result in (flat, sv.event_study(flat, "2024-01-02T17:00Z"), sv.signature(time, price), pair):
        assert all(np.isfinite(axes.get_ylim()).all() for axes in result.plot().axes)


def test_symbols_stay_text_and_those_left_out_are_counted(fit, tmp_path):
    names = ["$\\frac$", "_X", "<b>&", "比特币", "A" * 500, "\x1b[2J", "SEVENTH"]
    figure = plot_fits(dict.fromkeys(names, fit), tmp_path / "many.svg")
    assert all(name in words(figure) for name in names[:4])
    assert "6 of 7 symbols" in words(figure)
    assert b"\x1b" not in (tmp_path / "many.svg").read_bytes()


def test_a_long_replay_keeps_a_bounded_outline_with_its_peak(ticks):
    updates = sv.SpotVolatility("A").update_many(ticks["time"], ticks["price"])
    history = UpdateHistory()
    for day in range(20):
        rows = np.resize(updates.estimates, 10_000)
        rows["time_ns"] = (day * 86_400 + np.arange(10_000)) * 10**9
        rows["volatility"][77] += 9 * (day == 3)
        history.add(sv.Updates("A", rows, updates.jumps[:0]))
    history.add(sv.SpotVolatility("THIN").update_many([0], [1.0]))
    assert len(history.updates()[0].estimates) < 100_000
    figure = plot_updates(history.updates())
    assert np.nanmax(drawn(figure.axes[1], "Volatility").get_ydata()) > 9
    assert "Too few ticks" in words(figure)
    assert "8,760 trading hours" in words(figure)


@pytest.fixture(scope="module")
def live(ticks):
    return sv.SpotVolatility("A").update_many(ticks["time"], ticks["price"])


def test_the_usual_level_is_drawn_where_it_is_known_and_fits_the_axis(live):
    assert "Usual" not in words(live.plot())
    rows = live.estimates.copy()
    rows["usual_volatility"][100:] = level = 2 * rows["volatility"].max()
    below = replace(live, estimates=rows).plot().axes[1]
    usual = drawn(below, "Usual at this time of day").get_ydata()
    assert (np.isnan(usual[0]), usual[-1]) == (True, level)
    assert below.get_ylim()[1] > level


def test_the_cone_opens_from_the_last_price_to_each_forecasts_moves(live):
    last = live.estimates[-1]
    near = forecast(time_ns=int(last["time_ns"]))
    far = replace(near, horizon_s=1_800.0, move_95=0.004, move_99=0.007)
    figure = live.plot(forecasts=[far, None, near, replace(near, time_ns=0, move_99=1.0)])
    for share, moves in (("95%", (0, near.move_95, far.move_95)), ("99%", (0, near.move_99, far.move_99))):
        x, price = drawn(figure.axes[2], share).get_paths()[0].vertices.T
        move, order = np.abs(np.log(price / last["price"])), x.argsort()
        assert np.interp([0, 300, 1_800], x[order] - x.min(), move[order]) == pytest.approx(
            moves, rel=5e-3, abs=1e-9
        )
    assert "99%: ±70 bp" in words(figure)
    assert len(live.plot(forecasts=[replace(near, move_95=0.0, move_99=0.0)]).axes) == 2
    with pytest.raises(sv.InputError, match="a forecast is of 'B'"):
        live.plot(forecasts=[forecast("B")])


def test_each_rule_has_a_lane_with_its_episodes(live):
    start_ns, end_ns = live.estimates["time_ns"][[0, -1]].tolist()
    turns = [(50, "gone", "cleared"), (100, "$x$", "raised"), (400, "$x$", "cleared"), (900, "$x$", "raised")]
    alerts = [alert(time_ns=start_ns + s * 10**9, rule=rule, state=state) for s, rule, state in turns]
    lanes = plot_updates([live], alerts=[*alerts, alert("B")]).axes[1]
    assert [text.get_text() for text in lanes.get_yticklabels()] == ["$x$ (2)"]
    bars = [segment[:, 0].tolist() for segment in lanes.collections[0].get_segments()]
    assert bars == [[100, 400], [900, (end_ns - start_ns) / 1e9]]


def test_the_users_own_matplotlib_style_is_left_alone(fit):
    with mpl.rc_context({"font.size": 31}):
        fit.plot()
        assert mpl.rcParams["font.size"] == 31


@pytest.mark.parametrize(
    ("name", "tz", "cause"),
    [("a.gif", None, ".png, .svg or .pdf"), ("no/a.png", None, "no folder"), ("a.png", "Mars", "time zone")],
)
def test_mistakes_are_refused(fit, tmp_path, name, tz, cause):
    with pytest.raises(sv.InputError, match=cause):
        fit.plot(tmp_path / name, tz=tz)
    assert not list(tmp_path.iterdir())
