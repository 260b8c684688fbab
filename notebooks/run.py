"""Execute the notebooks of this folder, and store their outputs in place.

    python notebooks/run.py                  # all, in full
    python notebooks/run.py --coarse tour    # one, on coarse grids; nothing is written

A notebook that fails is left as it was. What a cell sends to standard error, such as a warning, is
shown here and is not stored.
"""

import argparse
import base64
import io
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import NotebookNode
from PIL import Image

FOLDER = Path(__file__).resolve().parent
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
WIDGET = "application/vnd.jupyter.widget-view+json"


def execute(path: Path, coarse: bool) -> NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    # With no folders to search, the only kernel is that of this interpreter.
    kernels = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=kernels)
    client = NotebookClient(notebook, km=manager, record_timing=False, coalesce_streams=True)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment["MPOLARON_COARSE"] = str(int(coarse))
    with tempfile.TemporaryDirectory() as private:
        if os.name == "posix":  # sockets in a private folder, in place of open ports
            manager.transport, manager.ip = "ipc", os.path.join(private, "k")
        return client.execute(cwd=path.parent, env=environment, cleanup_kc=True)


def tidy(notebook: NotebookNode) -> list[str]:
    """Remove what belongs to one run or one machine, and return the text of standard error."""
    notebook.metadata = nbformat.from_dict(METADATA)
    messages = []
    for cell in notebook.cells:
        cell.metadata = NotebookNode({k: v for k, v in cell.metadata.items() if k == "tags"})
        for output in list(cell.get("outputs", [])):
            data = output.get("data", {})
            if output.get("name") == "stderr" or WIDGET in data:
                messages += [line for line in output.get("text", "").split("\n") if _is_news(line)]
                cell.outputs.remove(output)
            elif "text" in output:
                output.text = _without_paths(output.text)
            for kind, value in data.items():
                if kind == "image/png":
                    data[kind] = _with_palette(value)
                elif kind.startswith("text/"):
                    data[kind] = _without_paths(value)
    return messages


def _is_news(line: str) -> bool:
    return bool(line.strip()) and "\r" not in line and "%|" not in line


def _without_paths(text: str) -> str:
    for folder in (Path(sys.prefix), FOLDER.parent, Path.home()):
        if folder != folder.parent:
            text = text.replace(f"{folder}{os.sep}", "")
    return text


def _with_palette(encoded: str) -> str:
    """A plot needs few colours, and takes a third of the space with 256."""
    image, smaller = Image.open(io.BytesIO(base64.b64decode(encoded))), io.BytesIO()
    image.quantize(256, Image.Quantize.FASTOCTREE).save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def store(notebook: NotebookNode, path: Path) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        nbformat.write(notebook, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def main() -> int:
    known = {path.stem: path for path in sorted(FOLDER.glob("[!.]*.ipynb"))}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(known)}")
    parser.add_argument("--coarse", action="store_true", help="use coarse grids; write nothing")
    arguments = parser.parse_args()
    names = [Path(name).stem for name in arguments.names] or list(known)
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no notebook is called {', '.join(unknown)}: choose from {', '.join(known)}.")

    failed = []
    for name in names:
        print(f"{name}: running", flush=True)
        start = time.perf_counter()
        try:
            notebook = execute(known[name], arguments.coarse)
        except (CellExecutionError, DeadKernelError, nbformat.reader.NotJSONError) as error:
            print(f"{name}: FAILED, and left as it was\n{error}", file=sys.stderr)
            failed.append(name)
            continue
        for message in tidy(notebook):
            print(f"{name}: {message}", file=sys.stderr)
        if not arguments.coarse:
            store(notebook, known[name])
        print(f"{name}: done in {time.perf_counter() - start:.0f} s", flush=True)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
