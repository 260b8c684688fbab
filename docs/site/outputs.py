"""Run the examples of the manual's pages, and store what they print and plot in docs/outputs.

    python docs/site/outputs.py                  # the pages that lack some output
    python docs/site/outputs.py README dynamics  # these pages, afresh
    python docs/site/outputs.py --all

The site shows the stored outputs, and runs nothing itself. An output is filed under a digest of its
example and of those before it on the page, so it never appears under code that has since changed.
"""

import argparse
import contextlib
import hashlib
import io
import json
import re
import sys
import tempfile
import time
import traceback
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
OUTPUTS = ROOT / "docs" / "outputs"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^(<!-- slow -->\n+)?```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


class Example(NamedTuple):
    code: str
    slow: bool
    digest: str
    end: int  # its place in the page's text


def examples_in(text):
    so_far = hashlib.sha256()
    for found in EXAMPLE.finditer(text):
        so_far.update(found[2].encode())
        yield Example(found[2], bool(found[1]), so_far.hexdigest()[:12], found.end())


def stored(page):
    path = OUTPUTS / f"{page.stem}.json"
    return json.loads(path.read_text("utf-8")) if path.exists() else {}


def lacks_outputs(page):
    outputs = stored(page)
    return any(example.digest not in outputs for example in examples_in(page.read_text("utf-8")))


def with_outputs(page):
    """The page's Markdown, with each stored output under its example."""
    text, outputs = page.read_text("utf-8"), stored(page)
    folder = OUTPUTS.relative_to(page.parent).as_posix()
    for example in reversed(list(examples_in(text))):
        output = outputs.get(example.digest, {})
        shown = ""
        if lines := output.get("lines"):
            shown += "\n\n```{.text .output .no-copy}\n" + "\n".join(lines) + "\n```"
        for name in output.get("pictures", []):
            shown += f"\n\n![What the example above plots]({folder}/{name})"
        text = text[: example.end] + shown + text[example.end :]
    return text


def drawn_figures():
    """Each open figure as a PNG of 256 colours, which takes a third of the space. Closes them."""
    import matplotlib.pyplot as plt
    from PIL import Image

    for number in plt.get_fignums():
        full, small = io.BytesIO(), io.BytesIO()
        plt.figure(number).savefig(full, format="png", dpi=90, bbox_inches="tight")
        Image.open(full).quantize(256, Image.Quantize.FASTOCTREE).save(small, "png", optimize=True)
        plt.close(number)
        yield small.getvalue()


def refresh(page):
    """Run the page's examples in turn, in an empty folder. If one fails, nothing is stored."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    plt.close("all")
    outputs, pictures, namespace = {}, {}, {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in examples_in(page.read_text("utf-8")):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(example.code, f"<example in {page.name}>", "exec"), namespace)
            drawn = enumerate(drawn_figures(), start=len(pictures) + 1)
            new = {f"{page.stem}.{number}.png": picture for number, picture in drawn}
            pictures |= new
            lines = printed.getvalue().replace(f"{folder}/", "").splitlines()
            outputs[example.digest] = {"lines": lines, "pictures": list(new)}

    OUTPUTS.mkdir(exist_ok=True)
    for old in OUTPUTS.glob(f"{page.stem}.*"):
        old.unlink()
    for name, picture in pictures.items():
        (OUTPUTS / name).write_bytes(picture)
    if outputs:
        listing = json.dumps(outputs, ensure_ascii=False, indent=1)
        (OUTPUTS / f"{page.stem}.json").write_text(listing + "\n", "utf-8")


def main():
    known = {page.stem: page for page in PAGES}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="PAGE", help="such as README or dynamics")
    parser.add_argument("--all", action="store_true", help="every page, afresh")
    arguments = parser.parse_args()
    names = [Path(name).stem for name in arguments.names]
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no page is called {', '.join(unknown)}: choose from {', '.join(known)}.")

    failed = []
    for name in names or [n for n in known if arguments.all or lacks_outputs(known[n])]:
        start = time.perf_counter()
        try:
            refresh(known[name])
        except Exception:
            traceback.print_exc()
            failed.append(name)
        else:
            print(f"{name}: done in {time.perf_counter() - start:.0f} s", flush=True)
    if failed:
        print(f"Failed, and left as they were: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
