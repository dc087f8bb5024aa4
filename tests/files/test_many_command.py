"""``bayes-ss fit --id-column``. The tests with ``--scheduler`` are beside the cluster's."""

import json

import numpy as np
import pandas as pd
import pytest

import bayes_ss as bs
from bayes_ss.cli import main
from tests.many.cases import LEVEL, long, walks

SERIES = {key: y.round(2) for key, y in walks(4).items()}
ROWS = long(SERIES, shuffled=False)
MODEL = ["--model", "level + irregular", "--horizon", "3"]


@pytest.fixture
def run(capsys, tmp_path):
    def command(file, *words, status=0):
        found = main(["fit", str(tmp_path / file), "--out", str(tmp_path / "out"), *words])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return command


def means(folder):
    table = pd.read_parquet(folder / "out" / "forecasts")
    return {key: rows["mean"].tolist() for key, rows in table.groupby("key")}


def expected(keys):
    return {
        key: LEVEL.fit(y).forecast(3).mean.tolist()
        for key, y in zip(keys, SERIES.values(), strict=True)
    }


@pytest.mark.parametrize("keys", [list(SERIES), [10, 9, 2020, 7], ["007", "7", "08", "9"]])
def test_a_european_file_and_its_rerun(keys, run, tmp_path):
    rows = ROWS.assign(id=ROWS["id"].map(dict(zip(SERIES, keys, strict=True))))
    rows.to_csv(tmp_path / "a.csv", sep=";", decimal=",", date_format="%d.%m.%Y", index=False)
    assert (
        run("a.csv", "--id-column", "ID", *MODEL).out == "4 series fitted by maximum likelihood\n"
    )
    assert means(tmp_path) == expected(keys)
    assert json.loads(run("a.csv", "--id-column", "id", *MODEL, "--json").out)["reused"] == 4


@pytest.mark.parametrize("by", [None, ["id"]])
def test_parquet(by, run, tmp_path):
    ROWS.to_parquet(tmp_path / "data", partition_cols=by)
    run("data", "--id-column", "id", *MODEL)
    assert means(tmp_path) == expected(SERIES)


def test_a_wrong_cell_or_a_repeated_date_fails_one_series(run, tmp_path):
    rows = pd.concat([ROWS, ROWS[-1:]]).astype({"value": object})
    rows.iloc[3, 2] = "12..5"
    rows.assign(region="north").to_csv(tmp_path / "a.csv", index=False)
    printed = run("a.csv", "--id-column", "region,id", "--no-log", "--json")
    found = json.loads(printed.out)
    errors = {error["key"][1]: error["message"] for error in found["errors"]}
    assert (found["fitted"], list(errors)) == (2, ["s00", "s03"])
    assert "Row 5 of column 'value' holds '12..5'" in errors["s00"]
    assert "duplicate dates" in errors["s03"]
    assert "2 series failed" in printed.err
    assert len(pd.read_parquet(tmp_path / "out" / "forecasts")) == 24


def test_regressors_with_a_file_of_their_future(run, tmp_path):
    rows = ROWS.assign(price=np.random.default_rng(0).integers(1, 99, len(ROWS)))
    later = rows.index.isin(rows.groupby("id").tail(2).index)
    rows[~later].to_csv(tmp_path / "a.csv", index=False)
    rows[later].drop(columns="value").to_csv(tmp_path / "later.csv", index=False)
    words = ["--id-column", "id", "--regressors", "price", "--model", "level + irregular"]
    assert "There is no forecast" in run("a.csv", *words).err
    run("a.csv", *words, "--future", str(tmp_path / "later.csv"))
    own = rows[rows["id"] == "s02"].set_index("date")
    single = (LEVEL + bs.Regression()).fit(own["value"][:-2], own[["price"]])
    assert means(tmp_path)["s02"] == single.forecast(2).mean.tolist()


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
@pytest.mark.parametrize("level", ["north", 7])
def test_a_blank_level_is_part_of_a_key(run, tmp_path, name, level):
    country = ROWS["id"].map(dict(zip(SERIES, "AABB", strict=True)))
    region = ROWS["id"].map(dict(zip(SERIES, [None, level, None, level], strict=True)))
    rows = ROWS.assign(id=country, region=region.convert_dtypes())
    rows.to_csv(tmp_path / "a.csv", index=False)
    rows.to_parquet(tmp_path / "a.parquet", index=False)
    assert run(name, "--id-column", "id,region", *MODEL).out.startswith("4 series fitted")
    table = pd.read_parquet(tmp_path / "out" / "forecasts")
    own = table[(table["key_0"] == "B") & table["key_1"].isna()]
    assert own["mean"].tolist() == expected(SERIES)["s02"]


@pytest.mark.parametrize(("code", "said"), [(None, "rows have no 'code'"), ("x", "repeat a date")])
def test_an_id_that_merges_series_is_refused(run, tmp_path, code, said):
    codes = ROWS["id"].map(dict(zip(SERIES, ["a", "b", code, code], strict=True)))
    ROWS.assign(code=codes).to_csv(tmp_path / "a.csv", index=False)
    error = run("a.csv", "--id-column", "code", *MODEL, status=1).err
    assert said in error
    assert "--id-column 'id" in error


def test_dates_across_with_a_row_for_each_series(run, tmp_path):
    wide = ROWS.pivot(index="id", columns="date", values="value")
    wide.rename(columns=lambda day: f"{day:%Y-%m-%d}").to_csv(tmp_path / "a.csv")
    run("a.csv", "--id-column", "id", *MODEL)
    assert means(tmp_path) == expected(SERIES)


def test_a_mistyped_year_fails_one_series(run, tmp_path):
    rows = ROWS.copy()
    rows.iloc[9, rows.columns.get_loc("date")] += pd.DateOffset(years=180)
    rows.to_csv(tmp_path / "a.csv", index=False)
    found = json.loads(run("a.csv", "--id-column", "id", *MODEL, "--json").out)
    assert found["fitted"] == 3
    assert found["errors"][0]["message"].startswith("Row 11 is dated")


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        ([], 1, "--id-column 'id'"),
        (["--id-column", "idd"], 1, "Did you mean 'id'"),
        (["--id-column", "date"], 1, "needs a date"),
        (["--id-column", "id", "--column", "value,id"], 1, "one --column"),
        (["--id-column", "id", "--model", "level + seasonal(60)"], 1, "Every series failed"),
        (["--workers", "2"], 2, "needs --id-column"),
    ],
)
def test_mistakes(words, status, said, run, tmp_path):
    ROWS.to_csv(tmp_path / "a.csv", index=False)
    assert said in run("a.csv", *words, status=status).err.splitlines()[-1]
