"""Assembles a node from its config, runs it, and shuts it down in the safe order."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Mapping
from concurrent.futures import Executor
from contextlib import AsyncExitStack, asynccontextmanager

import structlog

from respd import __version__
from respd.base.errors import RespdError
from respd.base.records import Record
from respd.clock import Clock
from respd.config import Config
from respd.daemon.commands.dispatcher import CommandDispatcher
from respd.daemon.commands.local import serve_locally
from respd.daemon.dosing.dosing import DOSE_UNITS
from respd.daemon.feature import NodeContext, build_features
from respd.daemon.group_assay_runner import GroupAssayRunner
from respd.daemon.hardware import Hardware
from respd.daemon.node_events import report_link_trouble, report_notice, report_notices
from respd.daemon.outputs import Outputs
from respd.daemon.station.station import NodeServices, Station
from respd.daemon.stored_state.names import carry_renamed, hold_back_changed
from respd.daemon.stored_state.old_alarms import doubt_old_alarms
from respd.daemon.stored_state.outage import Outage
from respd.mqtt.session import BrokerSession
from respd.store.async_store import AsyncStore, open_store
from respd.store.database import Database, FolderInUseError, claim_folder
from respd.store.state import Notice
from respd.tasks import background, race, wait_for_event
from respd.threads import DaemonThread
from respd_drivers.links import OpenLink

# The steps of shutting down share the five seconds after a signal.
_SAFE_WITHIN_S = 2.7
_STORE_WITHIN_S = 0.6
_LEAVE_WITHIN_S = 0.6

log = structlog.get_logger()


async def run_daemon(config: Config, stop: asyncio.Event, clock: Clock) -> None:
    """Run a node until `stop` is set. It also takes commands on a socket in its data folder."""
    async with open_node(config, clock) as node, AsyncExitStack() as stack:
        try:
            await stack.enter_async_context(serve_locally(config.data_dir, node.dispatcher.receive))
        except OSError as error:
            log.warning("no local socket, so respd send needs the broker", cause=str(error))
        await node.run(stop)


@asynccontextmanager
async def open_node(
    config: Config, clock: Clock, links: Mapping[str, OpenLink] | None = None
) -> AsyncIterator["Node"]:
    """Yield a node whose outputs are already being set safe, and whose store is open.

    If the node cannot start, its outputs are set safe first, unless another daemon holds its
    folder.
    """
    hardware = Hardware(config, links)
    outputs = Outputs(config.outputs, hardware, clock)
    async with AsyncExitStack() as stack:
        unusable = None
        try:
            stack.enter_context(claim_folder(config.data_dir))
        except FolderInUseError:
            raise  # the outputs belong to the daemon that holds the folder
        except RespdError as error:
            unusable = error
        estimator_thread = DaemonThread("respd-assays")
        stack.callback(estimator_thread.shutdown, wait=False)
        await stack.enter_async_context(background(hardware.run()))
        watch = await stack.enter_async_context(background(outputs.run()))
        try:
            if unusable:
                raise unusable
            store = await stack.enter_async_context(open_store(config.data_dir, config.storage))
            carry_renamed(config, store.state)
            hold_back_changed(config, store.state)
            outage = Outage(config, store.state, clock)
            outage.bridge(await store.database.call(Database.last_clock_s))
            node = Node(config, hardware, outputs, watch, store, estimator_thread, clock, outage)
            await node.dispatcher.recall()
        except Exception:
            # A crash may have left a pump on, and that cannot wait for the store to be repaired.
            for name in await outputs.make_all_safe(_SAFE_WITHIN_S):
                log.error("an output is not confirmed to be safe: check the rig", output=name)
            raise
        yield node


class Node:
    """One daemon: its respirometers, assays and features, with their store and their broker."""

    def __init__(
        self,
        config: Config,
        hardware: Hardware,
        outputs: Outputs,
        output_watch: asyncio.Task[None],
        store: AsyncStore,
        estimator_thread: Executor,
        clock: Clock,
        outage: Outage,
    ) -> None:
        self._clock, self._outage = clock, outage
        self._config = config
        self._outputs = outputs
        self._output_watch = output_watch
        self._store = store
        self._link = BrokerSession(config.node, uuid.uuid4().hex, store)
        self._hardware = hardware
        services = NodeServices(
            config.node, hardware, outputs, store, self._link, estimator_thread, clock
        )
        self.stations = {name: Station(r, services) for name, r in config.respirometers.items()}
        for station in self.stations.values():
            doubt_old_alarms(station.respirometer, station.reporter, store.state)
        self._runners = [station.runner for station in self.stations.values()]
        self._group_assays = [
            GroupAssayRunner(
                name,
                config,
                services.reporter(name),
                store,
                estimator_thread,
                clock,
            )
            for name in config.assays
        ]
        self.dispatcher = CommandDispatcher(store, clock)
        for name, station in self.stations.items():
            self.dispatcher.offer(name, station.offers())
        self.context = NodeContext(config, services, self.stations, self.dispatcher)
        self.features = build_features(self.context)
        for name, station in self.stations.items():
            report_notices(name, station.reporter, store.state, clock)
            report_link_trouble(station.reporter, self._link, clock)
        self._link.on_namesake.append(self._note_namesake)
        meta = _meta(config, self.dispatcher)
        for feature in self.features:
            feature.amend(meta)
        self._link.retain("meta", meta)

    async def run(self, stop: asyncio.Event) -> None:
        """Run the whole node until `stop` is set or a part fails.

        Either way, outputs are then set safe.
        """
        config, runners = self._config, self._runners
        log.info("running", node=config.node, version=__version__, data_dir=str(config.data_dir))
        # These outlast the cycles, to deliver what the cycles leave behind.
        deliveries = [self._store.run(), *(runner.estimation.run() for runner in runners)]
        deliveries += [assay_runner.run() for assay_runner in self._group_assays]
        if config.mqtt:
            deliveries.append(self._link.run(config.mqtt, self.dispatcher.receive))
        async with background(race(*deliveries)) as delivering:
            failure = asyncio.wait([delivering, self._output_watch], return_when="FIRST_COMPLETED")
            try:
                stations = self.stations.values()
                jobs = [station.run(n / len(stations)) for n, station in enumerate(stations)]
                jobs += [feature.run() for feature in self.features]
                jobs.append(self._outage.watch(self._report))
                inspections = self._hardware.keep_inspecting()
                await race(stop.wait(), failure, self.dispatcher.run(), inspections, *jobs)
            except Exception:
                await self._shut_down()
                raise
            await self._shut_down()

    def _note_namesake(self, is_present: bool) -> None:
        self.dispatcher.has_namesake = is_present

    def _report(self, notice: Notice) -> None:
        report_notice(notice, self.stations[notice.owner].reporter, self._clock)

    async def _shut_down(self) -> None:
        runners = self._runners
        for runner in runners:
            runner.end_cycle()
        idle = (wait_for_event(runner.estimation.idle, _SAFE_WITHIN_S) for runner in runners)
        unsafe, _ = await asyncio.gather(
            self._outputs.make_all_safe(_SAFE_WITHIN_S), asyncio.gather(*idle)
        )
        await asyncio.gather(*(runner.measure_cut_off_dose() for runner in runners))
        for runner in runners:
            runner.sign_off(unsafe)
        stored = await self._store.flush(_STORE_WITHIN_S)
        await self._link.leave(_LEAVE_WITHIN_S)
        # Once more, for how far publishing got: without it a restart would send duplicates.
        await self._store.flush(_STORE_WITHIN_S / 3)
        problems = [f"{name} is not confirmed to be safe: check the rig" for name in unsafe]
        if not stored:
            cause = self._store.problem or "the disk is too slow"
            problems.append(f"the latest data may not be stored: {cause}")
        if problems:
            raise RespdError("\n".join(problems))
        log.info("stopped, with all outputs safe")


def _meta(config: Config, dispatcher: CommandDispatcher) -> Record:
    return {
        "node": config.node,
        "version": __version__,
        "respirometers": {
            name: {
                "principle": respirometer.settings.principle,
                "poll_s": respirometer.settings.poll_s,
                "sample": {
                    **{signal.column: signal.unit for signal in respirometer.inputs.values()},
                    **{signal.column: "" for signal in respirometer.outputs.values()},
                    **({"vessel_l": "L", "biomass_share": ""} if respirometer.vessel else {}),
                },
                "fields": {**respirometer.principle.units, **DOSE_UNITS},
                "pumps": list(respirometer.pumps),
                "commands": list(dispatcher.offers[name]),
            }
            for name, respirometer in config.respirometers.items()
        },
        "assays": {
            name: {
                "assay": assay.settings.assay,
                "members": list(assay.members),
                "fields": dict(assay.units),
            }
            for name in config.assays
            for assay in [config.new_assay(name)]
        },
        "commands": {
            cmd: offer.summary
            for name in config.respirometers
            for cmd, offer in dispatcher.offers[name].items()
        },
    }
