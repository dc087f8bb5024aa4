"""The commands, run in this process on files in a folder of their own."""

import errno
import html
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss.cli import main

LEVEL = ["--model", "level + irregular", "--method", "mle"]
FIT_FILES = {"forecast.csv", "components.csv", "fit.nc", "report.html"}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch, nile, seatbelts):
    monkeypatch.chdir(tmp_path)
    nile.to_csv("nile.csv", index_label="date")
    belts = seatbelts[["drivers", "PetrolPrice"]].rename_axis("date")
    belts[:-12].to_csv("past.csv")
    belts.to_csv("all.csv")
    # Twelve months alone do not show the order of day and month.
    belts[-12:].drop(columns="drivers").to_csv("future.csv", date_format="%d/%m/%Y")


@pytest.fixture
def _no_drawing(monkeypatch):
    """Drawing is most of a command's time."""
    monkeypatch.setattr("bayes_ss.report.figures.svg", lambda figure: b"<svg/>")


@pytest.fixture
def run(capsys, _no_drawing):
    def command(*words, status=0):
        found = main(words)
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return command


def table(path):
    return pd.read_csv(path, index_col="date", parse_dates=True)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_fit_writes_what_the_library_gives(run, nile):
    printed = run("fit", "nile.csv", *LEVEL, "--horizon", "1973-12")
    fit = (bs.LocalLevel() + bs.Irregular()).fit(nile)
    assert printed.out.startswith(repr(fit))
    assert set(contents("nile-fit")) == FIT_FILES
    forecast, expected = table("nile-fit/forecast.csv"), fit.forecast(3).to_frame()
    assert list(forecast.index) == list(expected.index)
    np.testing.assert_allclose(forecast[expected.columns], expected)
    components = table("nile-fit/components.csv")
    np.testing.assert_allclose(components["level"] + components["irregular"], nile)
    assert bs.load("nile-fit/fit.nc").loglike == pytest.approx(fit.loglike)


def test_a_model_that_may_take_regressors_needs_none(run):
    printed = run("fit", "nile.csv", "--model", "markov_autoregression(1)", "--method", "mle")
    assert "MarkovAutoregression" in printed.out


def test_it_says_what_it_picked(run):
    printed = run("fit", "past.csv", "--method", "mle", "--json")
    assert "Picked the column 'drivers', and left out 'PetrolPrice'" in printed.err
    document = strict_json(printed.out)
    assert f"Picked the model {document['model']}, in logs" in printed.err
    assert "TrigSeasonal(12" in document["model"]
    assert [row["date"] for row in document["forecast"]][::11] == ["1984-01-01", "1984-12-01"]


def test_regressors_come_from_a_second_file_or_from_blank_rows(run, seatbelts):
    X, y = seatbelts[["PetrolPrice"]], seatbelts["drivers"][:-12]
    model = bs.LocalLevel() + bs.Irregular() + bs.Regression()
    expected = model.fit(y, X, transform="log").forecast(12).mean
    X.assign(drivers=y).to_csv("blank.csv", index_label="date")
    options = [*LEVEL, "--log", "--regressors", "petrolprice", "--out", "out"]
    for files in (["past.csv", "--future", "future.csv"], ["blank.csv"]):
        run("fit", *files, *options)
        np.testing.assert_allclose(table("out/forecast.csv")["mean"], expected, rtol=1e-6)
    assert "There is no forecast" in run("fit", "past.csv", *options).err
    assert set(contents("out")) == FIT_FILES - {"forecast.csv"}


def test_forecast_from_a_saved_fit_and_new_data(run, seatbelts):
    X, y = seatbelts[["PetrolPrice"]], seatbelts["drivers"]
    first = run(
        "fit", "past.csv", *LEVEL, "--regressors", "PetrolPrice", "--future", "future.csv", "--json"
    )
    again = run("forecast", "past-fit", "--json")
    assert strict_json(again.out)["forecast"] == strict_json(first.out)["forecast"]
    before = Path("past-fit/fit.nc").read_bytes()
    run("forecast", "past-fit/fit.nc", "--horizon", "2", "--out", "past-fit")
    assert len(table("past-fit/forecast.csv")) == 2

    newer = X.assign(drivers=y[:-4])
    newer.to_csv("newer.csv", index_label="date")
    assert "Added 8 new" in run("forecast", "past-fit", "--data", "newer.csv", "--out", "new").err
    saved = bs.load("past-fit/fit.nc")
    expected = saved.model.fix(**saved.params).fit(y[:-4], X).forecast(4).mean
    np.testing.assert_allclose(table("new/forecast.csv")["mean"], expected)

    refused = run("forecast", "past-fit", "--data", "newer.csv", "--out", "past-fit", status=1)
    assert "is an input" in refused.err
    newer.iloc[3, 1] += 1
    newer.to_csv("newer.csv", index_label="date")
    refused = run("forecast", "past-fit", "--data", "newer.csv", status=1)
    assert "differs from the saved data at 1969-04-01" in refused.err
    assert Path("past-fit/fit.nc").read_bytes() == before


def test_new_data_for_an_unnamed_series_without_dates(run, nile):
    fit = (bs.LocalLevel() + bs.Irregular()).fit(nile.to_numpy()[:90])
    fit.save("fit.nc")
    expected = fit.append(nile.to_numpy()[90:]).forecast(1).mean
    for rows in (nile, nile[90:]):
        rows.to_csv("new.csv", index=False)
        first = strict_json(run("forecast", "fit.nc", "--data", "new.csv", "--json").out)[
            "forecast"
        ][0]
        assert (first["step"], first["mean"]) == (100, pytest.approx(expected[100]))


def test_auto_is_fitted_saved_and_continued(run, nile):
    nile[:-5].to_csv("early.csv", index_label="date")
    document = strict_json(run("fit", "early.csv", "--model", "auto", "--json").out)
    expected = bs.Auto().sample(nile[:-5], random_seed=1)
    assert (document["method"], document["point_forecast"]) == ("auto", "median")
    assert list(document["members"]) == list(expected.weights.index)
    np.testing.assert_allclose(
        table("early-fit/forecast.csv")["median"], expected.forecast(5).point
    )
    report = Path("early-fit/report.html").read_text(encoding="utf-8")
    assert all(f"<span>{name}</span>" in report for name in expected.members)
    assert "held back from the fit" in report
    assert "not available" not in report
    later = strict_json(run("forecast", "early-fit", "--data", "nile.csv", "--json").out)
    point = expected.append(nile[-5:]).forecast(5).point
    np.testing.assert_allclose([row["median"] for row in later["forecast"]], point)


def test_several_series(run):
    words = ["--column", "drivers,PetrolPrice", *LEVEL, "--json"]
    document = strict_json(run("fit", "past.csv", *words).out)
    assert document["forecast"][0]["mean[PetrolPrice]"] == pytest.approx(0.118, abs=0.002)
    assert list(document["diagnostics"]) == ["drivers", "PetrolPrice"]


@pytest.mark.pymc
def test_sampling_is_the_default_and_warns_in_plain_lines(run, nile):
    printed = run("fit", "nile.csv", *LEVEL[:2], "--draws", "20", "--seed", "3", "--json")
    document = strict_json(printed.out)
    with pytest.warns(bs.ConvergenceWarning):
        expected = (bs.LocalLevel() + bs.Irregular()).sample(
            nile, draws=20, random_seed=3, method="importance"
        )
    assert document["parameters"]["level_sigma"]["mean"] == pytest.approx(
        expected.params["level_sigma"]
    )
    assert f"\nWarning: {document['warnings'][-1]}\n" in printed.err
    assert "Raise --draws" in document["warnings"][-1]
    report = Path("nile-fit/report.html").read_text(encoding="utf-8")
    assert "Too few draws" in report
    assert expected.priors["level_sigma"] in report

    Path("new.csv").write_text("year,flow\n1971,5000\n1972,100\n")
    printed = run("forecast", "nile-fit", "--data", "new.csv", "--out", "new")
    assert printed.err.count("Warning: A refit is due") == 1
    assert "failed: a refit is due" in Path("new/report.html").read_text(encoding="utf-8")


@pytest.mark.pymc
def test_impact(run, nile):
    words = ["--intervention", "1899", "--end", "01.01.1920", "--draws", "200", "--json"]
    document = strict_json(run("impact", "nile.csv", *words).out)
    effect = document["effect"]["average effect"]
    assert effect["lower"] < nile["1899":"1920"].mean() - nile[:"1898"].mean() < effect["upper"]
    assert effect["mean"] == pytest.approx(-260, abs=50)
    written = table("nile-impact/impact.csv")
    np.testing.assert_allclose(written["counterfactual"] + written["effect"], nile["1899":"1920"])
    assert bs.load("nile-impact/impact.nc").tail_probability == document["tail_probability"]
    assert "below what was expected" in Path("nile-impact/report.html").read_text(encoding="utf-8")
    assert "not a fit" in run("forecast", "nile-impact/impact.nc", status=1).err


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("%d/%m/%Y", "--intervention 1983-02-01"),
        ("%m/%d/%Y", "--intervention 1983-01-02"),
        ("%d-%b-%y", "two ways"),
    ],
)
def test_a_date_option_follows_the_order_of_the_file(run, form, said):
    dates = pd.date_range("1982-12-01", periods=90, name="date")
    pd.Series(np.sin(np.arange(90)), dates, name="y").to_csv("days.csv", date_format=form)
    words = ["--intervention", "01/02/1983", "--end", "1982-12-20"]
    assert said in run("impact", "days.csv", *words, status=1).err


def test_an_exposure_is_read_and_gets_no_regression(run, seatbelts):
    data = seatbelts[["VanKilled", "kms"]].rename_axis("date")[:48]
    data.assign(VanKilled=data["VanKilled"][:-3]).to_csv("vans.csv")
    words = ["--model", "level(0.05) + poisson(exposure='kms')", "--method", "mle", "--json"]
    model = bs.LocalLevel(0.05) + bs.Poisson(exposure="kms")
    expected = model.fit(data["VanKilled"][:-3], data[["kms"]], random_seed=1)
    for more in ([], ["--regressors", "kms"]):
        document = strict_json(run("fit", "vans.csv", *words, *more).out)
        assert (document["model"], len(document["forecast"])) == (repr(model), 3)
        assert document["loglike"] == expected.loglike


@pytest.mark.parametrize(("period", "said"), [(2, False), (48, True)])
def test_slow_sampling_is_announced(run, monkeypatch, period, said):
    def stop(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(bs.Model, "sample", stop)
    printed = run(
        "fit", "past.csv", "--model", f"level + seasonal({period})", "--method", "nuts", status=130
    )
    assert ("--method mle is much faster" in printed.err) == said


@pytest.mark.pymc
def test_demo(capsys):
    assert main(["demo", "--out", "new", "--draws", "200"]) == 0
    assert capsys.readouterr().out.count("level_sigma") == 2
    assert len(list(Path("new").glob("*.png"))) == 4
    assert "Prior and posterior of level_sigma" in Path("new/report.html").read_text(
        encoding="utf-8"
    )
    assert table("new/forecast.csv")["mean"].iloc[6] == pytest.approx(660, rel=0.03)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required: COMMAND"),
        ("fit nile.csv --horizn 3", 2, "Did you mean '--horizon'?"),
        ("fit nile.csv --horizon 0", 2, "whole number from 1"),
        ("fit nile.csv --model level + irregular", 2, "put quotes"),
        ("fit absent.csv --json", 1, "absent.csv: There is no such file"),
        ("fit nile.csv --column flw", 1, "Did you mean 'flow'?"),
        ("fit future.csv", 1, "Pass --date-order 'dmy'"),
        ("fit nile.csv --model auto+cycle", 1, "nothing can be added"),
        ("impact nile.csv --model auto --intervention 1899", 1, "auto is a mixture"),
        ("fit nile.csv --model trnd", 1, "Did you mean 'trend'?"),
        ("fit nile.csv --model level+regression", 1, "--regressors"),
        ("fit nile.csv --model level+seasonal(200)", 1, "too short"),
        ("fit nile.csv --model level+trig(1e9)", 1, "the limit is"),
        ("fit nile.csv --horizon 1973-13", 2, "not a date"),
        ("fit nile.csv --horizon 1960-12", 1, "Choose a later end"),
        ("fit nile.csv --horizon 9000", 1, "years ahead"),
        ("fit past.csv --draws 100000 --horizon 100", 1, "Use --draws 89285 or fewer"),
        ("fit nile.csv --out nile.csv/results", 1, "not a folder"),
        ("fit nile.csv --future future.csv", 1, "the model has none"),
        ("fit past.csv --column drivers --regressors drivers", 1, "both"),
        ("fit past.csv --regressors PetrolPrice --horizon 2", 1, "--future FILE"),
        ("fit past.csv --regressors PetrolPrice --future past.csv", 1, "no date after"),
        ("forecast nile.csv", 1, "nile.csv"),
        ("forecast absent.nc", 1, "absent.nc"),
        ("impact nile.csv --intervention 1999", 1, "must lie after"),
        ("impact nile.csv --intervention 1872", 1, "Before the intervention"),
        ("impact nile.csv --intervention 1899 --end 1880", 1, "comes before"),
        ("impact all.csv --intervention 01/02/1983", 1, "two ways"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(run, line, status, message):
    before = set(os.listdir())
    printed = run(*line.split(), status=status)
    assert (printed.out, printed.err.count("\n"), set(os.listdir())) == ("", 1, before)
    assert message in printed.err
    assert "fault in bayes-ss" not in printed.err


def test_other_files_are_never_overwritten(run):
    os.rename("nile.csv", "forecast.csv")
    before = contents(".")
    assert "is an input" in run("fit", "forecast.csv", "--out", ".", status=1).err
    assert "not written by bayes-ss" in run("fit", "past.csv", "--out", ".", status=1).err
    assert contents(".") == before


def test_a_run_that_stops_leaves_the_earlier_results(run, monkeypatch):
    def disk_full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    def swallows_the_interrupt(*arguments, fit=bs.Model.fit, **options):
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return fit(*arguments, **options)

    run("fit", "nile.csv", *LEVEL)
    before, changed = contents("nile-fit"), ["fit", "nile.csv", *LEVEL, "--horizon", "2"]
    monkeypatch.setattr(os, "fsync", disk_full)
    assert "No space left" in run(*changed, status=1).err
    monkeypatch.setattr(bs.Model, "fit", swallows_the_interrupt)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run(*changed, status=130).err.endswith("interrupted.\n")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert contents("nile-fit") == before


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"bayes-ss {bs.__version__}\n"


def test_a_closed_pipe_gives_no_traceback(nile):
    (bs.LocalLevel() + bs.Irregular()).fit(nile).save("fit.nc")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "bayes_ss.cli", "forecast", "fit.nc"],
        stdout=writer,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": str(Path(bs.__file__).parents[1])},
    )
    os.close(writer)
    assert (done.returncode, done.stderr.split()) == (141, [b"Forecasting."])


def test_calendar_columns_are_passed_over_and_the_report_says_so(run, nile):
    days = pd.date_range("2021", periods=len(nile), name="date")
    columns = {"mes": days.month, "d": (days.day_of_week + 1) % 7, "n": days.strftime("%Y%m%d")}
    pd.DataFrame(columns | {"flow": nile.to_numpy()}, days).to_csv("days.csv")
    run("fit", "days.csv", *LEVEL)
    report = html.unescape(Path("days-fit/report.html").read_text(encoding="utf-8"))
    assert "Picked the column 'flow', and left out 'mes', 'd' and 'n'" in report


def test_a_calendar_column_does_not_stand_in_for_an_empty_series(run):
    days = pd.date_range("2021", periods=90, name="date")
    pd.DataFrame({"month": days.month, "sales": np.nan}, days).to_csv("days.csv")
    assert "'sales' is empty" in run("fit", "days.csv", *LEVEL, status=1).err


def test_a_last_date_centuries_away_stops_before_the_fit(run):
    text = Path("all.csv").read_text().replace("1984-12", "2984-12")
    Path("late.csv").write_text(text)
    assert "Row 193 is dated 2984-12-01" in run("fit", "late.csv", *LEVEL, status=1).err


def test_blank_weekends_stay_out_of_forecasts_and_new_data(run, nile):
    days = pd.date_range("2021-01-04", periods=len(nile), name="date")
    y = nile.set_axis(days).where(days.day_of_week < 5)
    y[:-4].to_csv("old.csv")
    y[-4:].to_csv("new.csv")
    run("fit", "old.csv", *LEVEL)
    run("forecast", "old-fit", "--data", "new.csv", "--horizon", "5", "--out", "next")
    assert list(table("next/forecast.csv").index) == list(pd.bdate_range("2021-04-14", periods=5))


@pytest.mark.parametrize(("form", "date"), [("%d%m%Y", "01021983"), ("%d/%m/%Y", "1.2.1983")])
def test_an_intervention_follows_a_given_format(run, seatbelts, form, date):
    seatbelts["drivers"].to_csv("formed.csv", date_format=form, index_label="date")
    words = ["--date-format", form, "--intervention", date, "--end", "1982-12-01"]
    assert "--intervention 1983-02-01" in run("impact", "formed.csv", *words, status=1).err
