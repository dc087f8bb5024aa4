"""Execute the notebooks in place: all of them, or those named on the command line."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent

if __name__ == "__main__":
    for path in [*map(Path, sys.argv[1:])] or sorted(ROOT.glob("notebooks/*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=1800, record_timing=False).execute()
        for cell in notebook.cells:
            for output in cell.get("outputs", ()):
                if output.get("name") == "stderr":  # warnings also carry local paths
                    sys.exit(f"{path.name} printed a warning:\n{output['text']}")
        nbformat.write(notebook, path)
