"""A paper's table as plain text or Markdown, with all text escaped."""

from collections.abc import Callable

from bbsjax.output.tables.panels import Heading, Panel, PaperTable
from bbsjax.output.text.formatting import printable
from bbsjax.output.text.layout import paragraphs, text_table

_TO_MARKDOWN = str.maketrans(
    {char: rf"\{char}" for char in "\\`*_[]"} | {char: f"&#{ord(char)};" for char in "&<>|$~{}"}
)


def as_text(table: PaperTable) -> str:
    panels = [_panel_text(panel, printable, markdown=False) for panel in table.panels]
    return paragraphs(*panels, "\n".join(map(printable, table.notes)))


def as_markdown(table: PaperTable) -> str:
    blocks = [_panel_text(panel, _markdown, markdown=True) for panel in table.panels]
    if table.notes:
        blocks.append("Notes. " + _markdown(" ".join(table.notes)))
    return paragraphs(*blocks) + "\n"


def _markdown(text: str) -> str:
    return printable(text).translate(_TO_MARKDOWN)


def _panel_text(panel: Panel, escape: Callable[[str], str], markdown: bool) -> str:
    headers = [escape(_on_one_line(heading)) for heading in panel.headings]
    rows = [list(map(escape, row)) for row in panel.rows]
    return text_table(rows, headers, stubs=panel.stubs, markdown=markdown)


def _on_one_line(heading: Heading) -> str:
    if heading.group and heading.own:
        return f"{heading.group}: {heading.own}"
    return heading.group or heading.own
