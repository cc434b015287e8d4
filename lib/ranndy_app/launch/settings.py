"""Reading, merging and checking the workflow's config."""

import json
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from datetime import date
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError
from jsonschema.exceptions import best_match

from ranndy.errors import InputError
from ranndy_app.locations import CONFIG
from ranndy_app.options import Options
from ranndy_app.reading.text import read_text

Settings = dict[str, Any]
SYSTEMS = ("langevin", "quantum", "flows", "proteins")
SECTIONS = (*SYSTEMS, "analyses", "sets")


class _Loader(yaml.SafeLoader):
    """YAML would let the second of two equal keys silently replace the first."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if (name := str(key.value)) in seen:
                raise InputError(
                    f"The config has the key {name!r} twice, the second time in line "
                    f"{key.start_mark.line + 1}. Put all of its entries under one."
                )
            seen.add(name)
        return super().construct_mapping(node, deep)


def read_config(path: str | Path) -> Settings:
    if not Path(path).is_file():
        raise InputError(f"The config {path} is not a file. Check the path.")
    try:
        content = yaml.load(read_text(path), _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"{path} is not valid YAML{f' at line {mark.line + 1}' if mark else ''}: "
            f"{getattr(error, 'problem', None) or 'a character is unreadable'}. Indent with "
            "spaces, and quote values that hold a colon."
        ) from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path} holds no settings. Write them as lines of `key: value`.")
    return content or {}


@cache
def bundled(name: str) -> Settings:
    """One of our own config files, which must not be changed."""
    return read_config(CONFIG / name)


def _merge(base: Settings, changes: Mapping[str, Any]) -> Settings:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if nested else value
    return merged


def _complete(value: Any, schema: Settings) -> Any:
    """Fill in defaults, and read values that arrived as text, as 1e-3 does in YAML."""
    kinds = schema.get("type", [])
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, str) and "string" not in kinds:
        with suppress(ValueError):
            return json.loads(value.lower())
    if isinstance(value, float) and value.is_integer() and "integer" in kinds:
        return int(value)
    if isinstance(value, list):
        return [_complete(item, schema.get("items", {})) for item in value]
    if not isinstance(value, Mapping):
        return value
    known, other = schema.get("properties", {}), schema.get("additionalProperties") or {}
    defaults = {key: deepcopy(rule["default"]) for key, rule in known.items() if "default" in rule}
    return {
        str(key): _complete(item, known.get(key, other))
        for key, item in {**defaults, **value}.items()
        if item is not None or key in known or not other  # a null entry removes a default one
    }


def _explain(error: ValidationError) -> str:
    where = ".".join(map(str, error.absolute_path))
    if error.validator == "additionalProperties" and isinstance(error.schema, dict):
        known = list(error.schema["properties"])
        key = next(key for key in dict(error.instance) if key not in known)
        close = get_close_matches(key, known, n=1)
        remedy = f"Did you mean {close[0]!r}?" if close else f"Known keys: {', '.join(known)}."
        return f"The config has the unknown key {key!r}{f' in {where}' if where else ''}. {remedy}"
    return f"The config is wrong at {where or 'its top'}: {error.message}. See config/README.md."


def load_settings(changes: Mapping[str, Any]) -> Settings:
    """The paper's config with `changes` merged in, checked and with every default filled in."""
    schema = bundled("schema.yaml")
    settings = _complete(_merge(deepcopy(bundled("config.yaml")), changes), schema)
    error = best_match(Draft202012Validator(schema).iter_errors(settings))
    if error:
        raise InputError(_explain(error))
    if not settings["paper"]:
        for section in SYSTEMS:
            for name in bundled("config.yaml")[section]:
                settings[section].pop(name, None)
    names = [name for section in SECTIONS for name in settings[section]]
    if not names:
        raise InputError("The config asks for nothing. Set `paper: true`, or add to `analyses`.")
    for name in names:
        if names.count(name) > 1 or name.endswith("_stand_in"):
            raise InputError(f"The name {name!r} is already taken in the config. Choose another.")
    for name, entry in settings["analyses"].items():
        if bool(entry["files"] or entry["windows"]) == bool(entry["stand_in"]):
            raise InputError(f"The analysis {name!r} needs either files or a stand_in. Give one.")
        Options.of({key: value for key, value in entry.items() if key != "stand_in"})
    for name, entry in settings["proteins"].items():
        if not (entry["folder"] or entry["files"] or entry["stand_in"]):
            raise InputError(f"The protein {name!r} has no data. Give its files, or its folder.")
        if entry["folder"] and entry["files"]:
            raise InputError(f"The protein {name!r} has both files and a folder. Give one.")
    if settings["flat"] and (len(names) > 1 or any(settings[kind] for kind in SYSTEMS)):
        raise InputError("`flat` is for a single analysis. Set `paper: false`, and list only one.")
    return settings
