"""The site's pages that are not in docs/: the README, the notebooks and the API reference.

Links are written for the repository, and are turned here into links of the site. Each example
gets its stored output.
"""

import logging
import posixpath
import re
from pathlib import Path

import nbformat
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter
from outputs import PAGES, lacks_outputs, with_outputs

log = logging.getLogger("mkdocs.hooks.pages")
ROOT = Path(__file__).resolve().parents[2]
PACKAGE = "mpolaron_jax"
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
# What all baths share stands once, under `Bath`.
OPTIONS = {"Baths": "    options: {inherited_members: [quadrature]}\n"}
CODE = re.compile(r"(^```.*?^```)", re.DOTALL | re.MULTILINE)


def reference():
    """For each section of reference.md, the names in the first column of its table."""
    sections = re.split(r"^## ", (ROOT / "docs/reference.md").read_text("utf-8"), flags=re.M)[1:]
    cells = {s.split("\n")[0]: re.findall(r"^\| (`.*?) \|", s, re.M) for s in sections}
    return {title: re.findall(r"`mp\.([\w.]+)`", " ".join(row)) for title, row in cells.items()}


def api_page(title):
    return f"api/{re.sub(r'[^a-z]+', '-', title.lower())}.md"


def place_on_site(path):
    """Of a file in the repository."""
    if path == "README.md":
        return "index.md"
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    if path.endswith((".ipynb", ".md")):
        return re.sub(r"\.ipynb$", ".md", path)
    return f"{path}.txt"  # which a browser shows


def relinked(text, path, linked):
    """The text of the page at `path`. The files that it leads to are added to `linked`."""

    def move(link):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(path), link[0]))
        if not (ROOT / target).is_file():
            return link[0]  # a picture of a notebook, or else MkDocs reports it
        linked.add(target)
        return posixpath.relpath(
            place_on_site(target), posixpath.dirname(place_on_site(path)) or "."
        )

    return outside_code(text, lambda prose: LINK.sub(move, prose))


def outside_code(text, change):
    return "".join(part if i % 2 else change(part) for i, part in enumerate(CODE.split(text)))


def notebook(path):
    """Its stored outputs as Markdown, and its pictures by their places on the site."""
    content = nbformat.read(ROOT / path, as_version=4)
    for cell in content.cells:
        for output in cell.get("outputs", []):
            output.get("data", {}).pop("text/html", None)
    text, resources = MarkdownExporter().from_notebook_node(
        content, {"output_files_dir": Path(path).stem}
    )
    pictures = resources.get("outputs", {}).items()
    return text, {f"notebooks/{Path(name).as_posix()}": data for name, data in pictures}


def on_config(config):
    (pages,) = (section["Reference"] for section in config.nav if "Reference" in section)
    pages += [{title: api_page(title)} for title in reference()]


def on_files(files, config):
    def add(place, content):
        if present := files.get_file_from_path(place):
            files.remove(present)
        files.append(File.generated(config, place, content=content))

    written = [*PAGES, *ROOT.glob("notebooks/*.ipynb")]
    linked, done = {path.relative_to(ROOT).as_posix() for path in written}, set()
    while linked - done:
        done.add(path := min(linked - done))
        if path.endswith(".ipynb"):
            text, pictures = notebook(path)
            for place, picture in pictures.items():
                add(place, picture)
            add(place_on_site(path), relinked(text, path, linked))
        elif path.endswith(".md"):
            page = ROOT / path
            text = with_outputs(page) if page in PAGES else page.read_text("utf-8")
            add(place_on_site(path), relinked(text, path, linked))
        elif not path.startswith("docs/"):
            add(place_on_site(path), (ROOT / path).read_text("utf-8").encode("utf-8-sig"))

    if lacking := [page.stem for page in PAGES if lacks_outputs(page)]:
        log.info(f"Examples without an output, until `make outputs`: {', '.join(lacking)}")

    for title, names in reference().items():
        entries = (f"::: {PACKAGE}.{name}\n{OPTIONS.get(title, '')}\n" for name in names)
        add(api_page(title), f"# {title}\n\n" + "".join(entries))
    return files


def on_page_markdown(markdown, **_):
    """Let `mp.name` lead to its docstring, unless it is the text of a link already."""
    known = {name for names in reference().values() for name in names}

    def link(found):
        name = found[1]
        public = name and name.split(".")[0] in known
        return f"[{found[0]}][{PACKAGE}.{name}]" if public else found[0]

    pattern = re.compile(r"\[[^\]]*\]\(|^#.*|`mp\.([\w.]*\w)`", re.M)
    return outside_code(markdown, lambda prose: pattern.sub(link, prose))
