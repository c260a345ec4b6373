"""The one HTML writer of the benchmarks. Its pages load nothing and run no script, and names stay text."""

from pathlib import Path
from typing import Any

import jinja2

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)


def render(template: str, **context: Any) -> str:
    """`template` is a file in `templates/` that extends `base.html`."""
    return _ENVIRONMENT.get_template(template).render(**context)
