"""The templates, which escape whatever they are given."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from . import notation


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__name__.rpartition(".")[0]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name in ("count", "frequency", "measured", "moment", "number", "with_unit"):
        environment.filters[name] = getattr(notation, name)
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)
