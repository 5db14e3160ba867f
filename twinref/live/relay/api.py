"""The HTTP API that changes the channel of a running relay."""

import logging
import math
from typing import Any, TypeVar

from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from twinref.config.scenario.load import load_scenario, shipped_path, shipped_scenarios
from twinref.config.validation import explain
from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.channel.link.timeline import MAX_DROP, Timeline
from twinref.core.channel.link.trace import DIRECTIONS
from twinref.core.channel.metrics import OUTCOMES
from twinref.core.channel.relay import Relay
from twinref.core.video.errors import InputError
from twinref.live.http import HttpService, read_json
from twinref.live.process import clock

Body = TypeVar("Body", bound=BaseModel)

log = logging.getLogger(__name__)


class _Burst(BaseModel):
    model_config = ConfigDict(extra="forbid")
    length: int = Field(5, ge=1, le=MAX_DROP)


class _ScenarioChoice(BaseModel):
    model_config = ConfigDict(extra="forbid")
    name: str


class RelayApi:
    def __init__(self, relay: Relay, http: HttpService, scenario: str | None) -> None:
        self._relay = relay
        self._scenario = scenario
        http.control("GET", "/api/channel", self._get)
        http.control("PUT", "/api/channel", self._put)
        http.control("PATCH", "/api/channel", self._patch)
        http.control("POST", "/api/burst", self._burst)
        http.control("POST", "/api/scenario", self._start_scenario)
        http.control("GET", "/api/scenarios", self._scenarios)

    async def _get(self, _: web.Request) -> web.Response:
        return self._state()

    async def _put(self, request: web.Request) -> web.Response:
        return self._change(Timeline.of(await _read_settings(request)))

    async def _patch(self, request: web.Request) -> web.Response:
        changes = await _read_settings(request)
        stage = self._relay.current(clock())[0]
        # The clock starts again, so outages that were timed by the old one must go.
        keys = _without_outages(stage.settings.given())
        if changes.burst and changes.loss is None and stage.settings.loss is None:
            changes = changes.model_copy(update={"loss": stage.directions[0].loss.rate})
        return self._change(Timeline.of(ChannelSettings.model_validate(keys).changed(changes)))

    async def _burst(self, request: web.Request) -> web.Response:
        self._relay.drop_next((await _read(request, _Burst)).length)
        return self._state()

    async def _start_scenario(self, request: web.Request) -> web.Response:
        scenario = load_scenario(shipped_path((await _read(request, _ScenarioChoice)).name))
        return self._change(scenario.timeline(repeat=True), scenario.name)

    async def _scenarios(self, _: web.Request) -> web.Response:
        return web.json_response([{"name": name, "description": text} for name, text in shipped_scenarios().items()])

    def _change(self, timeline: Timeline, scenario: str | None = None) -> web.Response:
        self._relay.change(timeline, clock())
        self._scenario = scenario
        log.info("relay: now %s", scenario or timeline.stages[0].directions[0].describe())
        return self._state()

    def _state(self) -> web.Response:
        relay, now = self._relay, clock()
        stage, position = relay.current(now)
        forward = stage.directions[0]
        state = {
            "scenario": self._scenario,
            "phase": stage.name,
            "position": position,
            "state": relay.state(now),
            "summary": forward.describe(),
            "loss": forward.loss.rate,
            "burst": forward.loss.mean_burst if math.isfinite(forward.loss.mean_burst) else None,
            "delay": forward.delay,
            "rate": forward.rate,
            "settings": stage.settings.given(),
            "flows": len(relay.flows),
            "packets": {
                direction: {outcome: tally.packets[outcome] for outcome in OUTCOMES}
                for direction, tally in zip(DIRECTIONS, relay.tallies, strict=True)
            },
            "bursts": dict(sorted(relay.tallies[0].bursts.items())),
        }
        return web.json_response(state)


async def _read(request: web.Request, model: type[Body]) -> Body:
    try:
        return model.model_validate(await read_json(request) if request.body_exists else {})
    except ValidationError as error:
        raise InputError(explain(error, model)) from None


async def _read_settings(request: web.Request) -> ChannelSettings:
    settings = await _read(request, ChannelSettings)
    if settings.files():
        raise InputError("the API does not open files: give a pattern or trace on the command line")
    return settings


def _without_outages(keys: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _without_outages(value) if key == "reverse" else value for key, value in keys.items() if key != "outages"
    }
