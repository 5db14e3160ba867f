"""Turns what a user can cure into one line."""

from cyclopts import CycloptsError
from pydantic import ValidationError


def describe(error: BaseException) -> str:
    if isinstance(error, CycloptsError) and isinstance(error.__cause__, ValidationError):
        text = _invalid_settings(error.__cause__, as_flags=True)
    elif isinstance(error, ValidationError):
        text = _invalid_settings(error, as_flags=False)
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    else:
        text = str(error)
    return " ".join(line.strip() for line in text.splitlines())


def _invalid_settings(error: ValidationError, as_flags: bool) -> str:
    problems = []
    for problem in error.errors():
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] not in ("value_error", "missing"):
            message = f"{message[0].lower()}{message[1:]}, not {problem['input']}"
        key = ".".join(map(str, problem["loc"]))
        if key and as_flags:
            key = "--" + key.replace("_", "-")
        problems.append(f"{key}: {message}" if key else message)
    return "; ".join(problems)
