"""Shows a running node to the page and to the monitoring routes."""

import json
import uuid
from collections import deque
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from respd.base.records import Record, to_json
from respd.daemon.feature import NodeContext
from respd.features.web.description import describe_for_page
from respd.features.web.forms import form_of

# Enough to bridge the time until samples are on disk.
_RECENT_SAMPLES = 400


class View:
    """Gives the node's present state, and passes commands on to its dispatcher."""

    def __init__(self, context: NodeContext) -> None:
        self._context, self._services = context, context.services
        self._recent: dict[str, deque[Mapping[str, Any]]] = {}
        # A page that sees another value knows that the daemon has restarted, and reloads `meta`.
        self._boot = uuid.uuid4().hex
        context.services.link.sample_watchers.append(self._note)

    @cached_property
    def meta(self) -> Record:
        """The node's `meta` topic."""
        return dict(json.loads(self._services.link.retained["meta"]))

    @cached_property
    def description(self) -> str:
        """`meta` with what only the page needs, as JSON text."""
        return to_json({**describe_for_page(self._context, self.meta), "boot": self._boot})

    def _note(self, name: str, body: Mapping[str, Any]) -> None:
        self._recent.setdefault(name, deque(maxlen=_RECENT_SAMPLES)).append(body)

    def _names(self) -> list[str]:
        topics = self._services.link.retained
        return [topic.removesuffix("/alarms") for topic in topics if topic.endswith("/alarms")]

    def snapshot(self) -> Record:
        """Return the state of the node, and of each respirometer, group assay and loop."""
        config, store, clock = self._context.config, self._services.store, self._services.clock
        stuck = [
            name for name, station in self._context.stations.items() if station.runner.is_stuck
        ]
        silent = {name: str(error) for name, error in self._services.hardware.silent.items()}
        return {
            "boot": self._boot,
            "clock_s": (now_s := clock.now()),
            "time": clock.label(now_s),
            "problems": [
                *(f"{name} is not polled" for name in stuck),
                *filter(None, [store.problem]),
                *self._services.outputs.problems.values(),
            ],
            "broker_connected": self._services.link.is_connected if config.mqtt else None,
            "unpublished_records": store.unpublished if config.mqtt else None,
            "last_seq": store.last_seq,
            "free_mib": store.free_mib,
            "devices": {name: silent.get(name) for name in config.devices},
            "units": {name: self._unit(name, name in stuck) for name in self._names()},
        }

    def _unit(self, name: str, is_stuck: bool) -> Record:
        retained, station = self._services.link.retained, self._context.stations.get(name)
        alarms = json.loads(retained[f"{name}/alarms"])["alarms"]
        return {
            "state": json.loads(retained.get(f"{name}/state", "{}")),
            "alarms": alarms,
            "sample": self._recent[name][-1] if name in self._recent else None,
            "is_stale": is_stuck or any(alarm["name"] == "stale_signal" for alarm in alarms),
            "is_measuring": bool(station and station.runner.is_cycling and not is_stuck),
            "commands": list(self._context.dispatcher.offers.get(name, ())),
            "calibration": station.calibrator.progress() if station else None,
        }

    def recent_samples(self, name: str) -> list[Mapping[str, Any]] | None:
        """Return the latest samples, or None if nothing in the config has this name."""
        return list(self._recent.get(name, ())) if name in self._names() else None

    def settings(self, name: str) -> Record | None:
        """Return the inputs for the settings that `set` can change, with their present values."""
        if (station := self._context.stations.get(name)) is None:
            return None
        overrides, configured = station.overrides, station.respirometer.settings
        now, in_config = (own.model_dump(by_alias=True) for own in (overrides.settings, configured))
        inputs = form_of(type(configured), overrides.fixed_keys)
        for entry in inputs:
            key = entry["name"]
            entry |= {"value": now[key], "configured": in_config[key]}
            entry["is_changed"] = key in overrides.changes
        return {"inputs": inputs}

    def command(self, name: str, payload: bytes, answer: Callable[[Record], None]) -> None:
        """Pass a command on, as if it had come over MQTT."""
        self._context.dispatcher.receive(name, payload, False, answer)
