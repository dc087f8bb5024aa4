"""Run the manual's examples, and remake the pictures and the output that it shows.

    python -m tests.examples [page ...]

A picture ``figures/NAME.png`` is the figure drawn by the Python block before it, and an ``output``
block is what that block printed. With no page named, those of every page are remade.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from PIL import Image

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
ADDRESS, SHARED = re.compile(r"tcp://[\w.:-]+"), "/shared/"
PYTHON = re.compile(r"(?:(?<=```python\n)|(?<=```py\n))(.*?)(?=```)", re.DOTALL)
OUTPUT = re.compile(r"(?<=```output\n).*?(?=```)", re.DOTALL)
PICTURE = re.compile(r"\]\((?:docs/)?figures/([\w-]+\.png)\)")
DOTS_PER_INCH, COLOURS = 100, 160


def read(path):
    return path.read_text(encoding="utf-8")


@contextlib.contextmanager
def made_local(texts):
    """The texts with any cluster or shared folder that they name replaced by one made here."""
    texts = [text.replace(SHARED, "") for text in texts]
    if not any(map(ADDRESS.search, texts)):
        yield texts
        return
    from dask.distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        yield [ADDRESS.sub(cluster.scheduler_address, text) for text in texts]
        with contextlib.suppress(ValueError):  # raised if the example left no client open
            Client.current().close()


def write_long_table(path, ids):
    """Two short series, as a CSV file or a folder of Parquet."""
    units = 100 + np.random.default_rng(0).normal(size=40).cumsum()
    dates = np.tile(pd.date_range("2001", periods=20, freq="YS"), 2)
    keys = {name: np.repeat(["a", "b"], 20) for name in ids}
    table = pd.DataFrame({**keys, "date": dates, "units": units.round(2)})
    if path.suffix:
        table.to_csv(path, index=False)
    else:
        path.mkdir()
        table.to_parquet(path / "part.parquet")


def run(page):
    """Run a page's Python blocks in the current folder, as one script.

    Returns the page's text with its output brought up to date, and its figures by file name.
    """
    figures, variables = {}, {}
    fresh, *pieces = PYTHON.split(read(page))
    codes, passages = pieces[::2], pieces[1::2]
    write_long_table(Path("sales"), ["id"])
    with made_local(codes) as local_codes:
        for code, local_code, passage in zip(codes, local_codes, passages, strict=True):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(local_code, page.name, "exec"), variables)

            names = PICTURE.findall(passage)
            drawn = [plt.figure(number) for number in plt.get_fignums()]
            assert len(drawn) >= len(names), f"No figure for {names} comes from:\n{code}"
            figures.update(zip(names, drawn, strict=False))
            plt.close("all")

            lines = [line.rstrip() + "\n" for line in printed.getvalue().splitlines()]
            if shown := OUTPUT.search(passage):
                assert lines, f"No output comes from:\n{code}"
                passage = passage[: shown.start()] + "".join(lines) + passage[shown.end() :]
            fresh += code + passage
    return fresh, figures


def save(figure, path):
    """Write a PNG with a palette, which is a third of the size."""
    full = io.BytesIO()
    figure.savefig(full, dpi=DOTS_PER_INCH, bbox_inches="tight")
    image = Image.open(full).convert("RGB")
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def remake(page):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text, figures = run(page)
    page.write_text(text, encoding="utf-8")
    for name, figure in figures.items():
        save(figure, DOCS / "figures" / name)
    print(page.name, *figures, flush=True)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    pd.set_option("display.width", 100, "display.max_columns", 20)  # whatever the terminal's size
    by_name = {page.stem: page for page in PAGES}
    named = [by_name[Path(word).stem] for word in sys.argv[1:]]
    for page in named or PAGES:
        if PICTURE.search(read(page)) or OUTPUT.search(read(page)):
            remake(page)
