"""Run the notebooks and store their outputs, without what differs from one run to the next.

Run: python notebooks/refresh.py [NOTEBOOK ...]
"""

import os
import re
import sys
import time
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbformat import NotebookNode

NOTEBOOKS = sorted(Path(__file__).resolve().parent.glob("*.ipynb"))
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
WIDGET = "application/vnd.jupyter.widget-view+json"
# A progress bar's line, and the blanks that wipe it.
REDRAW = re.compile(r"\r[\w ]+% \|[^\r\n]* left *|\r +\r|\r(?!\n)")


def execute(path: Path) -> NotebookNode:
    """The notebook with fresh outputs, from this interpreter. Raises if a cell does."""
    notebook = nbformat.read(path, as_version=4)
    # With no folder to search, "python3" can only be the ipykernel of this interpreter.
    kernel = AsyncKernelManager(
        kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[])
    )
    client = NotebookClient(notebook, km=kernel, timeout=300)
    # A backend named in the environment would keep the pictures out of the notebook.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    return client.execute(cwd=str(path.parent), env=environment, cleanup_kc=True)


def tidy(notebook: NotebookNode) -> NotebookNode:
    """Drop timings, versions, progress bars and the state of widgets."""
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        cell.metadata = {}
        if cell.cell_type == "code":
            for output in cell.outputs:
                if output.output_type == "stream":
                    output.text = REDRAW.sub("", output.text)
                # Without its kernel, a stored widget would show as an error.
                if WIDGET in output.get("data", {}):
                    output.data = {"text/plain": "Run the notebook to get this widget."}
            cell.outputs = [output for output in cell.outputs if output.get("text", "-").strip()]
    return notebook


if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or NOTEBOOKS:
        began = time.perf_counter()
        nbformat.write(tidy(execute(path)), path)
        print(f"{path.name}: {time.perf_counter() - began:.0f} s")
