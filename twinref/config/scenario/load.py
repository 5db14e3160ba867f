"""Finds and reads scenario files."""

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from twinref.config.scenario.model import VERSION, Scenario
from twinref.config.validation import explain, suggestion
from twinref.core.channel.text import read_text
from twinref.core.codec.units import normal_name
from twinref.core.video.errors import InputError

SHIPPED = Path(__file__).parent / "shipped"
MAX_SCENARIO_BYTES = 1 << 20

_BARE_VALUE = re.compile(r"""\s*([\w.-]+)\s*=\s*([^\s"'\[{#][^#]*?)\s*(#.*)?""")


@cache
def shipped_scenarios() -> dict[str, str]:
    """Descriptions by name."""
    return {path.stem: _parse(read_text(path))["description"] for path in sorted(SHIPPED.glob("*.toml"))}


def shipped_path(name: str) -> Path:
    key = str(normal_name(name))
    if key not in shipped_scenarios():
        hint = suggestion(key, shipped_scenarios()) or "`twinref scenarios` lists them"
        raise InputError(f"no scenario is named {name!r}: {hint}")
    return SHIPPED / f"{key}.toml"


def scenario_path(name: str | Path) -> Path:
    """A file of that name wins over a shipped scenario."""
    path = Path(name)
    is_a_name = not path.suffix and len(path.parts) <= 1 and not path.is_file()
    return shipped_path(str(name)) if is_a_name else path


def load_scenario(name: str | Path) -> Scenario:
    """Reads a shipped scenario or a file, and checks it whole, the channel's files included."""
    path = scenario_path(name)
    text = read_text(path, MAX_SCENARIO_BYTES)
    try:
        keys = {"name": path.stem[:80]} | _parse(text)
        _check_version(keys)
        scenario = Scenario.model_validate(keys, context={"folder": path.parent.absolute()})
        _check_combinations(scenario)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, Scenario)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.filename}: {error.strerror}") from None
    return scenario


def _check_version(keys: dict[str, Any]) -> None:
    if "version" not in keys:
        raise InputError(f"the first line should be `version = {VERSION}`")
    if str(keys["version"]) != str(VERSION):
        raise InputError(f"version {keys['version']} is unknown: this twinref reads version {VERSION}")
    keys["version"] = VERSION


def _check_combinations(scenario: Scenario) -> None:
    scenario.timeline()
    scenario.runs()
    for number, channel in enumerate(scenario.sweep.channels if scenario.sweep else (), 1):
        try:
            scenario.swept_timeline(channel)
        except InputError as error:
            raise InputError(f"sweep.channels[{number}]: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return _plain_keys(tomllib.loads(text))
    except RecursionError:
        raise InputError("the tables are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{error}{_syntax_hint(text, str(error))}") from None


def _syntax_hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if re.search("[“”‘’]", line):
        return ": use straight quotes"
    if "\xa0" in line:
        return ": the line has a no-break space"
    if "\\" in line:
        return ": write a path with / or between single quotes"
    if (bare := _BARE_VALUE.fullmatch(line)) and not message.startswith("Cannot"):
        if bare[2].lower() in ("true", "false"):
            return f": write {bare[1]} = {bare[2].lower()}"
        return f': write {bare[1]} = "{bare[2]}"'
    return ""


def _plain_keys(value: Any) -> Any:
    """Keys match in any letter case, and with the hyphens of the flags."""
    if isinstance(value, list):
        return [_plain_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for key, item in value.items():
        plain = key.lower().replace("-", "_")
        if plain in table:
            raise InputError(f"{plain} is given twice")
        table[plain] = _plain_keys(item)
    return table
