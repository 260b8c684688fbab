"""Formulas become MathML, which browsers show without a script."""

import html
import logging
import re

from latex2mathml.converter import convert

log = logging.getLogger("mkdocs.hooks.maths")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>([.,:;]?)', re.DOTALL)
SUBSCRIPT = re.compile(
    r"(?<![A-Za-z_])([A-Za-zα-ωΑ-Ω∂]|Tr|f[↑↓]+)_"
    r"(?:([A-Za-z]{1,2}|max|bath|system)(?![A-Za-z_])|\(([^()]+)\))"
)
# As TeX sets them: the slash and the spin's arrows without space, and Greek capitals upright.
TIGHT = re.compile(r"<mo[^>]*>(&#x0002F;|&#x0219[13];)</mo>")
CAPITAL = re.compile(r"<mi>(&#x003(?:9.|A[0-9]);)</mi>")
# TeX also puts a thin space between a function's name and an argument without brackets.
FUNCTION = re.compile(r"\\(?:(?:cos|sin|ln)(?![a-z])|mathrm\{(?:Re|Im)\})(?!\s*[(\[^_])")
SUPERSCRIPT = re.compile(r"\^(?:(−?[A-Za-z]+)(?![A-Za-z_])|\(([^()]+)\))")
VERBATIM = re.compile(r"(<code.*?</code>|<[^>]*>)", re.DOTALL)


def on_page_content(content, page, **_):
    def mathml(formula):
        tag, latex = formula[1], html.unescape(formula[2])
        spaced = FUNCTION.sub(r"\\,\g<0>\\,", latex)
        converted = convert(spaced, display="block" if tag == "div" else "inline")
        if unknown := re.search(r"\\\w+", converted):
            log.warning(f"{page.file.src_uri}: {unknown[0]} is not understood in {latex}")
        converted = TIGHT.sub(r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>', converted)
        converted = CAPITAL.sub(r'<mi mathvariant="normal">\1</mi>', converted)
        return f'<{tag} class="formula">{converted}{formula[3]}</{tag}>'

    content = FORMULA.sub(mathml, content)
    if "$" in VERBATIM.sub("", content):
        log.warning(f"{page.file.src_uri}: a dollar sign is left. Give $$…$$ its own paragraph.")
    return with_subscripts(content) if page.file.src_uri.startswith("api/") else content


def with_subscripts(content):
    """Docstrings write g_k, Σ_(k in b) and ω^s, to be read in a terminal too."""
    parts = VERBATIM.split(content)
    parts[::2] = [SUBSCRIPT.sub(r"\1<sub>\2\3</sub>", part) for part in parts[::2]]
    parts[::2] = [SUPERSCRIPT.sub(r"<sup>\1\2</sup>", part) for part in parts[::2]]
    return "".join(parts)
