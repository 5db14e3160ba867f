"""Says what is wrong with the keys of a file or a request: where, why, and the nearest valid spelling."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

MAX_PROBLEMS = 3


def suggestion(word: str, choices: Iterable[str]) -> str | None:
    nearest = get_close_matches(word.lower(), list(choices), 1)
    return f"did you mean {nearest[0]}?" if nearest else None


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """One line. Tables of a list count from 1, as in `phase[2].loss`."""
    # An unknown key goes first: it is the likely cause of one that is missing.
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    lines = []
    for problem in problems[:MAX_PROBLEMS]:
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
        reason = _reason(problem, model)
        lines.append(f"{place.removeprefix('.')}: {reason}" if place else reason)
    return "; ".join(lines)


def _reason(problem: ErrorDetails, model: type[BaseModel]) -> str:
    match problem["type"]:
        case "extra_forbidden":
            *parents, key = (part for part in problem["loc"] if isinstance(part, str))
            for parent in parents:
                model = _table_in(model.model_fields[parent].annotation) or model
            return f"unknown key: {_home(key, model) or suggestion(key, model.model_fields) or _keys(model)}"
        case "literal_error":
            choices = re.findall(r"'([^']*)'", problem["ctx"]["expected"])
            hint = suggestion(str(problem["input"]), choices) or f"choose from {', '.join(choices)}"
            return f"{problem['input']!r} is unknown: {hint}"
        case "missing":
            return "this key is required"
        case "model_type":
            return f"this should be a table of keys, not {problem['input']!r}"
        case "tuple_type" if isinstance(problem["input"], dict):
            return "this is a list of tables: head each with double brackets"
        case "value_error":
            return str(problem["ctx"]["error"])
        case _:
            return f"{problem['msg'][0].lower()}{problem['msg'][1:]}, not {problem['input']!r}"


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def _home(key: str, model: type[BaseModel]) -> str | None:
    for name, field in model.model_fields.items():
        if (table := _table_in(field.annotation)) and key in table.model_fields:
            return f"it belongs under {name}"
    return None


def _keys(model: type[BaseModel]) -> str:
    return f"choose from {', '.join(model.model_fields)}"
