"""YAML as people write it. Scalars stay text, so that `010`, `1e-3` and `no` mean what their place calls for."""

import re
from typing import Any, ClassVar

import yaml

from echo_localizer.errors import InputError
from echo_localizer.files.disk.access import PathLike
from echo_localizer.files.disk.text import read_text
from echo_localizer.values import shown

_MAX_MB = 4
_KEPT_TYPES = (":null", ":merge", ":str", ":seq", ":map")
# [0,19, -0,02, 0,1] is three numbers, though YAML would make six of it.
_DECIMAL_COMMA_LIST = re.compile(r"\[\s*(?:-?\d+(?:,\d+)?(?:,\s+|\s*;\s*)){2,}-?\d+(?:,\d+)?\s*\]")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar = {  # type: ignore[misc]
        first: [resolver for resolver in resolvers if resolver[0].endswith(_KEPT_TYPES)]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    yaml_constructors: ClassVar = {  # type: ignore[misc]
        tag: build
        for tag, build in yaml.SafeLoader.yaml_constructors.items()
        if tag is None or tag.endswith(_KEPT_TYPES)
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, f"{shown(key.value)} is given twice", key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: PathLike) -> Any:
    """Nested dicts and lists of strings, with None for what is left empty."""
    text = _DECIMAL_COMMA_LIST.sub(_with_decimal_points, read_text(path, _MAX_MB).expandtabs(4))
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line} is damaged or is not YAML: {error.problem}") from error
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is damaged or is not YAML: check that it is the right file") from error


def yaml_text(document: dict[str, Any], comment: str) -> str:
    text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)
    return f"# {comment}\n{text}"


def _with_decimal_points(found: re.Match[str]) -> str:
    text, commas = _DECIMAL_COMMA.subn(".", found[0])
    # One such comma alone is more likely a forgotten space.
    return text.replace(";", ",") if commas > 1 or ";" in text else found[0]
