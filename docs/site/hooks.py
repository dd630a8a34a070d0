"""MkDocs hooks. The sources stay plain Markdown, and the site works from a folder with no network."""

import base64
import html
import inspect
import json
import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

import bbsjax

ROOT = Path(__file__).parents[2]
# The pages from outside docs/, and their places in the site.
PLACES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md", "LICENSE": "licence.md"}
PLACES |= {f"notebooks/{path.name}": f"notebooks/{path.stem}.md" for path in sorted(ROOT.glob("notebooks/*.ipynb"))}
# Each page of the reference, and the packages whose public names it has. The last takes any others.
REFERENCE = {
    "Data": ("data", "datasets"),
    "Models": ("models", "likelihood"),
    "Fits": ("inference.fitting", "inference.corrections", "derivations"),
    "Tests": ("inference.hypothesis_tests",),
    "Results": ("inference.fitting.result", "inference.hypothesis_tests.results", "output.storage", "runtime"),
    "Studies, tables and plots": (),
}
# The types of results that have no public name of their own.
UNEXPORTED = {
    "check_derivation": ["bbsjax.derivations.result.DerivationCheck", "bbsjax.derivations.result.CheckedEntry"],
    "estimate": ["bbsjax.inference.fitting.estimate.Estimate"],
    "FitResult": ["bbsjax.inference.influence.Influence"],
    "table": ["bbsjax.output.tables.table.Table"],
}
_NO_CONSTRUCTOR = "    options: {merge_init_into_class: false}\n"


def place_of(source: str) -> str:
    return PLACES.get(source, source.removeprefix("docs/"))


def reference_page(title: str) -> str:
    return f"reference/{title.split(',')[0].lower()}.md"


def on_config(config: Any) -> None:
    manual = (ROOT / "README.md").read_text("utf-8").partition("\n## Manual\n")[2]
    config.nav = [{"Home": "index.md"}]
    for section in manual.split("\n### ")[1:]:
        heading, _, body = section.partition("\n")
        links = re.findall(r"^\| \[(.+?)\]\((.+?)\)", body, re.MULTILINE)
        config.nav.append({heading: [{title: place_of(source)} for title, source in links]})
    config.nav.insert(-1, {"API reference": [{title: reference_page(title)} for title in REFERENCE]})


def on_files(files: Files, config: Any) -> None:
    made: dict[str, str | bytes] = {"site/iframe-worker.js": search_worker(files)}
    for source, place in PLACES.items():
        text = (ROOT / source).read_text("utf-8")
        made |= notebook(json.loads(text), place) if source.endswith(".ipynb") else {place: text}
    made["licence.md"] = f"# Licence\n\n{made['licence.md']!s}"
    for place, content in (made | reference()).items():
        files.append(File.generated(config, place, content=content))
    for file in [file for file in files if "/lunr/" in file.src_uri or file.src_uri.endswith(".map")]:
        files.remove(file)  # search in other languages, and source maps


def search_worker(files: Files) -> str:
    """A page that is opened as a file cannot start a worker from another file, but it can from text."""
    (script,) = (file for file in files if re.search(r"workers/search\.\w+\.min\.js$", file.src_uri))
    blob = f"URL.createObjectURL(new Blob([{json.dumps(script.content_string)}]))"
    return f"window.Worker = class extends Worker {{ constructor() {{ super({blob}) }} }}\n"


def notebook(stored: dict[str, Any], place: str) -> dict[str, str | bytes]:
    """Its page and pictures, from the outputs that it has saved."""
    blocks, pictures = [], {}
    for cell in stored["cells"]:
        source = "".join(cell["source"])
        blocks.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", ()):
            if picture := output.get("data", {}).get("image/png"):
                name = f"{place.removesuffix('.md')}-{len(pictures) + 1}.png"
                pictures[name] = base64.b64decode("".join(picture))
                blocks.append(f"![The plot that this code draws]({posixpath.basename(name)})")
            else:
                text = "".join(output.get("text") or output["data"]["text/plain"]).rstrip()
                blocks.append(f"```{{.text .output}}\n{text}\n```")
    return {place: "\n\n".join(blocks), **pictures}


def page_for(path: str) -> str:
    """The title of the page that lists the narrowest package round this name."""
    titles = {f"bbsjax.{package}.": title for title, packages in REFERENCE.items() for package in packages}
    around = [package for package in titles if f"{path}.".startswith(package)]
    return titles[max(around, key=len)] if around else [*REFERENCE][-1]


def reference() -> dict[str, str]:
    pages = {title: f"# {title}\n" for title in REFERENCE}
    for name in bbsjax.__all__:
        value = getattr(bbsjax, name)
        path = value.__name__ if inspect.ismodule(value) else f"{value.__module__}.{name}"
        title = page_for(path)
        pages[title] += f"\n::: {path}\n"
        if inspect.isclass(value) and bbsjax.Model in value.__mro__[1:]:  # its methods are under Model
            pages[title] += f"    options: {{members: {['from_moments'] * hasattr(value, 'from_moments')}}}\n"
        pages[title] += _NO_CONSTRUCTOR * name.endswith("Result")
        pages[title] += "".join(f"\n::: {kind}\n{_NO_CONSTRUCTOR}" for kind in UNEXPORTED.get(name, ()))
    return {reference_page(title): text for title, text in pages.items()}


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Links are written for the repository."""
    place = page.file.src_uri
    source = next((source for source in PLACES if PLACES[source] == place), f"docs/{place}")

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[1]))
        return "](" + posixpath.relpath(place_of(target), posixpath.dirname(place) or ".")

    return re.sub(r"\]\((?!https?:)([^)#]+)", moved, markdown)


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Formulas become MathML, which browsers set by themselves."""

    def rendered(found: re.Match[str]) -> str:
        tag, formula = found[1], html.unescape(found[2])
        mathml = convert(formula, display="block" if tag == "div" else "inline")
        if unknown := re.search(r"\\[A-Za-z]+", mathml):
            raise PluginError(f"{page.file.src_uri}: the formula {formula} has the unknown command {unknown[0]}")
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', rendered, content, flags=re.DOTALL)
