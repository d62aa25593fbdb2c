"""Fill in the HTML templates of this folder. Users' text is escaped, and images stand inside the page."""

import base64
from collections.abc import Mapping
from typing import Any

import jinja2


def page(template: str, images: Mapping[str, bytes], **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("derive.cli", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    encoded = {name: base64.b64encode(image).decode() for name, image in images.items()}
    return environment.get_template(template).render(images=encoded, **context)
