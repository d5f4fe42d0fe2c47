"""Reports a driver's bug to each respirometer that uses the device, at its next sample."""

from functools import partial

from respd.base.alarms import AlarmType
from respd.base.records import Record
from respd.daemon.driver_bugs import ADVICE
from respd.daemon.feature import Feature, NodeContext
from respd.daemon.station.station import Station

DRIVER_FAILED = AlarmType(
    "driver_failed",
    "An instrument's driver has a bug, which counts as a fault of its signals and outputs.",
    ADVICE,
)


class DriverBugAlarm(Feature):
    """The feature that raises an alarm when a device's driver has a bug.

    A device that no respirometer uses, such as a loop's, is reported to all of them.
    """

    def __init__(self, context: NodeContext) -> None:
        self._bugs = context.services.hardware.bugs
        used = {name: _devices_of(station) for name, station in context.stations.items()}
        unused = set(context.config.devices).difference(*used.values())
        for name, station in context.stations.items():
            watcher = partial(self._report, station, used[name] | unused)
            station.reporter.sample_watchers.append(watcher)

    def _report(
        self, station: Station, devices: set[str], now_s: float, _: Record, __: bool
    ) -> None:
        message = self._bugs.among(devices)
        station.reporter.report([DRIVER_FAILED.at(now_s, message)])


def _devices_of(station: Station) -> set[str]:
    rig = station.respirometer
    pumps = [pump.output for pump in rig.pumps.values()]
    channels = [*rig.settings.signals.values(), *pumps, *rig.accessories]
    return {channel.partition(".")[0] for channel in channels}


build = DriverBugAlarm
