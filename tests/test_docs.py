"""The manual's examples run, and what it quotes and links to exists."""

import ast
import contextlib
import re
import shlex
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayes_ss.cli import main
from tests.examples import DOCS, PAGES, PICTURE, ROOT, made_local, read, run, write_long_table

QUICK = {"fit": ["--method", "mle"], "impact": ["--draws", "50"], "demo": ["--draws", "50"]}


def blocks(page, language):
    return "\n".join(re.findall(rf"```(?:{language})\n(.*?)```", read(page), re.DOTALL))


def commands(page):
    """The arguments of each ``bayes-ss`` line. A lone ``--model`` is tried on daily data."""
    for line in blocks(page, "sh").replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["bayes-ss"]:
            yield words[1:]
        elif words[:1] == ["--model"]:
            yield ["fit", "yearly.csv" if "1899" in line else "daily.csv", *words]


def pages_with(examples, uses_pymc):
    return [
        pytest.param(page, id=page.name, marks=[pytest.mark.pymc] * bool(uses_pymc(found)))
        for page in PAGES
        if (found := examples(page))
    ]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.fixture
def files(folder):
    """The files that the commands name."""
    rng = np.random.default_rng(0)

    def table(start, steps, frequency, *columns):
        dates = pd.date_range(start, periods=steps, freq=frequency, name="date")
        X = pd.DataFrame(rng.normal(size=(steps, len(columns))), dates, columns)
        sales = 100 + rng.normal(size=steps).cumsum() + rng.normal(size=steps)
        return pd.concat([(sales + X.sum(axis=1)).rename("sales"), X], axis=1).round(2)

    monthly = table("2021", 60, "MS", "price", "other_region")
    monthly[:48].to_csv("sales.csv")
    monthly[:48].to_excel("sales.xlsx")
    monthly[48:].assign(sales=monthly["sales"][:54]).to_csv("latest.csv")
    monthly[48:][["price"]].to_csv("plan.csv")
    table("2023", 400, "D", "price", "promotion", "weather").to_csv("daily.csv")
    table("1871", 60, "YS").to_csv("yearly.csv")


@pytest.mark.examples
@pytest.mark.usefixtures("folder")
@pytest.mark.filterwarnings("error::bayes_ss.errors.ConvergenceWarning")
@pytest.mark.parametrize(
    "page",
    pages_with(
        lambda page: blocks(page, "python|py"),
        re.compile(r"sample|causal_impact|pymc|pytensor").search,
    ),
)
def test_examples_run(page):
    run(page)


@pytest.mark.examples
@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("page", pages_with(lambda page: list(commands(page)), lambda _: False))
def test_commands_run(page, capsys):
    for command in commands(page):
        is_long = "--id-column" in command  # its file may share a name with a wide one
        place = tempfile.mkdtemp() if is_long else "."
        with contextlib.chdir(place), made_local(command) as words:
            if is_long:
                write_long_table(Path(words[1]), words[words.index("--id-column") + 1].split(","))
                words += [] if "--scheduler" in words else ["--workers", "1"]
            assert main([*words, *QUICK.get(words[0], [])]) == 0, (words, capsys.readouterr().err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", read(path), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]

    prose = re.sub(r"```.*?```", "", read(page), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_index_lists_every_page():
    listed = re.findall(r"^[a-z-]+$", blocks(DOCS / "index.md", "{toctree}"), re.MULTILINE)
    assert set(listed) == {page.stem for page in PAGES[1:]} - {"index"}


def test_every_picture_is_shown_and_small():
    sizes = {path.name: path.stat().st_size for path in (DOCS / "figures").iterdir()}
    assert set(sizes) == {name for page in PAGES for name in PICTURE.findall(read(page))}
    assert [name for name, size in sizes.items() if size > 100_000] == []


def test_quoted_messages_are_in_the_source():
    texts = "\n".join(
        node.value
        for path in (ROOT / "bayes_ss").rglob("*.py")
        for node in ast.walk(ast.parse(read(path)))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    quotes = re.findall(r'^\| "(.*?)" \|', read(DOCS / "troubleshooting.md"), re.MULTILINE)
    assert quotes
    assert [quote for quote in quotes if quote not in texts] == []


def test_the_layers_are_those_of_the_contract():
    contract = tomllib.loads(read(ROOT / "pyproject.toml"))["tool"]["importlinter"]["contracts"][0]
    section = read(DOCS / "architecture.md").split("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    assert [set(re.findall(r"\w+", row)) for row in rows] == [
        set(re.findall(r"\w+", layer)) for layer in contract["layers"]
    ]
