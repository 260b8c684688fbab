"""Every example in the README, the docs and the docstrings runs."""

import doctest
import importlib
import json
import pkgutil
import re

import jax
import jax.numpy as jnp
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import outputs
import pytest
from markdown_it import MarkdownIt
from outputs import PAGES, ROOT

import mpolaron_jax as mp

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
MODULES = [m.name for m in pkgutil.walk_packages(mp.__path__, "mpolaron_jax.")]
NAMES = {"jax": jax, "jnp": jnp, "np": np, "mp": mp}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    plt.close("all")


def runs():
    """Each page without its slow blocks; and, if it has any, whole."""
    for page in PAGES:
        blocks = list(outputs.examples_in(page.read_text()))
        if quick := [block.code for block in blocks if not block.slow]:
            yield pytest.param(quick, id=page.name)
        if len(quick) < len(blocks):
            whole = [block.code for block in blocks]
            yield pytest.param(whole, id=f"{page.name}-whole", marks=pytest.mark.slow)


@pytest.mark.parametrize("blocks", list(runs()))
def test_page(blocks):
    namespace = {}
    for block in blocks:
        exec(compile(block, "example", "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_no_example_escapes_being_run(page):
    text = page.read_text()
    assert len(re.findall(r"```py(?:thon)?\n", text)) == len(list(outputs.examples_in(text)))


def test_an_output_stands_only_under_the_code_that_gave_it(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "OUTPUTS", tmp_path / "outputs")
    page = tmp_path / "page.md"
    second = "import matplotlib.pyplot as plt\nprint(6 * x)\nplt.plot([x])"
    page.write_text(f"```python\nx = 7\n```\n\n```python\n{second}\n```\n\nThe end.\n")
    outputs.refresh(page)
    shown = outputs.with_outputs(page)
    assert re.search(r"\n42\n```\n\n!\[.*\]\(outputs/page.1.png\)\n\nThe end", shown)
    assert (tmp_path / "outputs" / "page.1.png").exists() and not outputs.lacks_outputs(page)

    page.write_text(page.read_text().replace("x = 7", "x = 8"))
    assert outputs.lacks_outputs(page)
    assert outputs.with_outputs(page) == page.read_text()


@pytest.mark.parametrize(
    "path", [*NOTEBOOKS, *outputs.OUTPUTS.glob("*.json")], ids=lambda p: p.name
)
def test_stored_outputs_hold_no_path_or_progress_bar(path):
    assert not re.findall(
        r"(?<![\w.])/(?:home|root|tmp|work|Users)/|site-packages|\d%\|", text_of(path)
    )


def text_of(path):
    return re.sub(r'"image/png": ".*"', "", path.read_text())


def prose(path):
    text = path.read_text()
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        text = "\n\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    return re.sub(r"```.*?```|`[^`]*`", "code", text, flags=re.DOTALL)


def spoilt_formulas(text):
    """GitHub looks for formulas in the text that Markdown has made, and beside no letter."""
    rendered = MarkdownIt().enable("table").render(text)
    formulas = re.finditer(r"(\w?)(\$\$.+?\$\$|\$[^$]+\$)(\w?)", text, re.DOTALL)
    return [found[0] for found in formulas if found[1] or found[3] or found[2] not in rendered]


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda p: p.name)
def test_formulas_survive_markdown(page):
    assert not spoilt_formulas(prose(page))


def test_spoilt_formulas_are_seen():
    for text in (r"$a\,b$", "$a^* b^* c^*d$ $e*$", "$a < b$", "2$x$", "|$|a|$|\n|-|-|-|"):
        assert spoilt_formulas(text)
    assert not spoilt_formulas(r"$$\sum_k g_k^2$$ and ($b_k^\ast$)")


def test_docstrings():
    modules = [importlib.import_module(name) for name in MODULES if not name.endswith("__main__")]
    results = [doctest.testmod(module, extraglobs=NAMES) for module in modules]
    assert sum(result.attempted for result in results) > 0
    assert not any(result.failed for result in results)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert not [target for target in targets if not (page.parent / target).exists()]


def test_reference_lists_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text()
    assert not [name for name in mp.__all__ if not re.search(rf"`(mp\.)?{name}\b", text)]
