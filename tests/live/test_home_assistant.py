"""Discovery through a real broker. Home Assistant itself takes no part."""

import asyncio
import json
import re
import tomllib
from dataclasses import replace

import pytest

from respd.base.errors import InputError
from respd.config import MqttSettings, load_config
from respd.demo.broker import serve_broker
from respd.features.home_assistant.discovery import discovery_messages
from respd.features.home_assistant.runtime import Discovery
from respd.mqtt.connection import connect
from respd.tasks import background
from tests.support.configs import MINIMAL, config_from
from tests.support.live import HOST, PATIENCE_S, ROOT
from tests.support.secured import secured_broker

RATE = "homeassistant/sensor/respd-lab1/r1-r_o2_mg_l_h/config"
STALE = "homeassistant/sensor/respd-lab1/gone-do_mg_l/config"
FOREIGN = "homeassistant/sensor/respd-lab2/gone-do_mg_l/config"


async def hear(client, heard, topic, payload=None):
    async for message in client.messages:
        heard[message.topic.value] = message.payload
        if message.topic.value == topic and payload in (None, message.payload):
            return


async def test_entities_are_announced_again_at_a_birth_and_stale_ones_removed(tmp_path):
    config, heard = config_from(MINIMAL, tmp_path), {}
    async with asyncio.timeout(PATIENCE_S), serve_broker(tmp_path) as port:
        broker = MqttSettings(host=HOST, port=port)
        async with connect(broker, "observer") as client:
            await client.subscribe("homeassistant/+/+/+/config", qos=1)
            for topic in (STALE, FOREIGN):
                await client.publish(topic, "{}", qos=1, retain=True)
            async with background(Discovery(config, broker, "homeassistant").run()):
                await hear(client, heard, STALE, b"")
                rate = json.loads(heard.pop(RATE))
                await client.publish("homeassistant/status", "online")
                await hear(client, heard, RATE)
    assert heard[FOREIGN] == b"{}"
    assert (rate["state_topic"], rate["unit_of_measurement"]) == ("respd/lab1/r1/state", "mg/L/h")
    assert rate["availability"][0]["topic"] == "respd/lab1/status"


async def test_the_accounts_that_the_manual_names_hear_what_it_promises(tmp_path):
    config, broker, heard = config_from(MINIMAL, tmp_path), secured_broker(tmp_path), {}
    recipe = (ROOT / "examples/integrations/telegraf.conf").read_text()
    (consumer,) = tomllib.loads(recipe)["inputs"]["mqtt_consumer"]
    with broker.running():
        async with (
            asyncio.timeout(PATIENCE_S),
            connect(broker.settings("lab1")) as node,
            connect(broker.settings("homeassistant")) as home_assistant,
            connect(broker.settings(consumer["username"])) as telegraf,
            background(Discovery(config, broker.settings("lab1"), "homeassistant").run()),
        ):
            await home_assistant.subscribe("homeassistant/#", qos=1)
            await hear(home_assistant, heard, RATE)
            state_topic = json.loads(heard[RATE])["state_topic"]
            await home_assistant.subscribe(state_topic, qos=1)
            await node.publish(state_topic, "{}", qos=1)
            await hear(home_assistant, heard, state_topic)
            await home_assistant.publish("homeassistant/status", "online", qos=1)
            await hear(home_assistant, heard, "homeassistant/status")

            for topic in consumer["topics"]:
                await telegraf.subscribe(topic, qos=1)
            for kind in ("rate", "result"):
                await node.publish(f"respd/lab1/r1/{kind}", kind, qos=1)
                await hear(telegraf, heard, f"respd/lab1/r1/{kind}")
    assert heard["homeassistant/status"] == b"online"
    assert heard["respd/lab1/r1/result"] == b"result"


@pytest.mark.parametrize("example", ["lss", "lfs", "gff", "bmp"])
def test_topics_and_identities_are_as_home_assistant_demands(example):
    config = replace(load_config(ROOT / f"examples/{example}.toml"), node="a-b_c")
    messages = discovery_messages("ha", config)
    entities = [json.loads(payload) for payload in messages.values()]
    assert all(re.fullmatch(r"ha/(binary_)?sensor/[\w-]+/[\w-]+/config", t) for t in messages)
    assert len({entity["unique_id"] for entity in entities}) == len(entities) > 6
    assert len({e["device"]["identifiers"][0] for e in entities}) == len(config.respirometers)
    assert all("expire_after" in e for e in entities if e["state_topic"].endswith("/sample"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("[home_assistant]", r"needs an \[mqtt\] table"),
        ("home_assistant.discovery_prefix = 'a/#'", "home_assistant.discovery_prefix"),
    ],
)
def test_a_table_that_cannot_work_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        config_from(MINIMAL, tmp_path, changes)
