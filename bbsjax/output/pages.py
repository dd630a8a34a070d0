"""HTML pages from templates, in which every value is escaped."""

import platform

import jax
import jinja2
import numpy as np

from bbsjax.output.text.formatting import number
from bbsjax.version import __version__


def render_page(package: str, template: str, **values: object) -> str:
    """The page that a template in this package makes of these values. The template may extend base.html."""
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(name, ".") for name in (package, "bbsjax.output")])
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters["number"] = number
    versions = f"bbsjax {__version__}, JAX {jax.__version__}, NumPy {np.__version__}"
    return pages.get_template(template).render(versions=f"{versions}, Python {platform.python_version()}", **values)
