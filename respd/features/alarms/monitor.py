"""Watches one respirometer for slow trouble, such as a noisy probe or a falling kLa."""

from collections.abc import Callable, Mapping
from typing import Any

from respd.base.alarms import AlarmType, by_name
from respd.base.records import PendingRecord, Record
from respd.base.stored import Stored
from respd.config.dependencies import describe_rig
from respd.daemon.commands.spec import CommandSpec
from respd.daemon.station.station import NodeServices, Station
from respd.features.alarms import symptoms
from respd.features.alarms.actions import AlarmActions
from respd.features.alarms.settings import AlarmSettings, Watch
from respd.physics.transfer import KLA_THETA

ALARMS = by_name(
    AlarmType(
        "low_do",
        "The DO is below the limit while the rig is measuring.",
        "Raise the aeration, or lower the load. Rates at this DO are limited by oxygen.",
    ),
    AlarmType(
        "noisy_probe",
        "The last minute's readings scatter by more than the limit. This is judged only if "
        "`poll_s` is at most 10.",
        "Clean the probe, keep bubbles off it, and check its cable and earthing.",
    ),
    AlarmType(
        "frozen_probe",
        "The DO repeats exactly one value.",
        "Check the probe and its transmitter. Rates are flagged until it moves.",
    ),
    AlarmType(
        "air_no_effect",
        "The DO fell with the air off, and has not risen by 0.2 mg/L with the air on.",
        "Check the air supply, its valve and the diffuser.",
    ),
    AlarmType(
        "kla_falling",
        "In an LSS or LFS rig, kLa at 20 °C has fallen by `by_pct` from its best in the run.",
        "Clean the diffuser, and check the air flow and the probe's membrane.",
    ),
    AlarmType(
        "device_offline",
        "A device does not answer, even if its signal is optional.",
        "Check the device's power, its cable and its bus.",
    ),
    AlarmType(
        "disk_low",
        "The disk has less room than the limit.",
        "Free some space, or set storage.keep_samples_d.",
    ),
    AlarmType(
        "backlog",
        "More records than the limit are waiting for the broker.",
        "Check the broker and the network. The records wait on disk.",
    ),
)
# Slower polls cannot tell noise from the cycle itself.
_SLOWEST_FOR_NOISE_S = 10.0
# A kLa counts only if its standard uncertainty is below this share of it.
_SURE_KLA = 0.1


class BestKla(Stored):
    """The highest kLa at 20 °C that has held in a run."""

    run: int
    kla_per_h: float

    @classmethod
    def upgrade(cls, data: Any, version: int) -> Any:
        """Convert the form of release 0.1.0, which was a pair."""
        run, kla_per_h = data
        return {"run": run, "kla_per_h": kla_per_h}


class AlarmMonitor:
    """Looks at each sample of one respirometer, and raises the alarms that only warn."""

    def __init__(
        self,
        settings: AlarmSettings,
        station: Station,
        services: NodeServices,
        offers: Mapping[str, CommandSpec],
        node_conditions: Callable[[], dict[str, str]],
    ) -> None:
        rig = station.respirometer
        self._settings, self._station, self._services = settings, station, services
        self._node_conditions = node_conditions
        self.actions = AlarmActions(settings, station.reporter, offers, services.clock)
        self._delays = {
            name: symptoms.Delay(alarm.delay_s)
            for name, alarm in settings
            if isinstance(alarm, Watch)
            and alarm.enabled
            and rig.name in (alarm.respirometers or [rig.name])
        }
        channels = [*rig.settings.signals.values(), *station.dosing.outputs, *rig.accessories]
        self._devices = sorted({channel.partition(".")[0] for channel in channels})
        self._low = symptoms.LowOxygen(settings.low_do.below_mg_l)
        self._noise = symptoms.Noise(settings.noisy_probe.above_mg_l)
        self._stillness, self._air = symptoms.Stillness(), symptoms.AirEffect()
        self._best_kla = services.store.state.slot(
            BestKla, "best_kla", rig.name, depends_on=describe_rig(rig)
        )
        self._best_kla.lapse_if_edited("the run's best kLa")
        best = self._best_kla.get() or BestKla(run=station.state.run, kla_per_h=0.0)
        self._run = best.run
        self._kla = symptoms.KlaLoss(settings.kla_falling.by_pct, best.kla_per_h)
        self._raised: set[str] = set()
        if not settings.probe_failed.enabled:
            station.probe.disable()
        station.reporter.sample_watchers.append(self._look)
        if rig.settings.principle in ("lss", "lfs"):
            station.reporter.record_watchers.append(self._note_kla)

    def _look(self, now_s: float, sample: Record, is_cycling: bool) -> None:
        reporter = self._station.reporter
        if (run := self._station.state.run) != self._run:
            self._run, self._kla = run, symptoms.KlaLoss(self._settings.kla_falling.by_pct, 0.0)
        offline = self._services.hardware.silence_among(self._devices)
        conditions = {"device_offline": offline, "kla_falling": self._kla.condition}
        conditions |= self._node_conditions()
        if (do_mg_l := sample.get("do_mg_l")) is not None:
            conditions |= self._oxygen_conditions(now_s, do_mg_l, sample, is_cycling)
        for name, condition in conditions.items():
            message = self._delays[name](now_s, condition) if name in self._delays else ""
            if bool(message) != (name in self._raised):
                self._raised ^= {name}
                reporter.report([ALARMS[name].at(now_s, message)])
        self._station.runner.set_flag("frozen_probe", "frozen_probe" in self._raised)
        self.actions.look(now_s)

    def _oxygen_conditions(
        self, now_s: float, do_mg_l: float, sample: Record, is_cycling: bool
    ) -> dict[str, str]:
        is_fast = self._station.respirometer.settings.poll_s <= _SLOWEST_FOR_NOISE_S
        # A probe at rest or in settled sludge may rightly read nothing, or always the same.
        is_measuring = is_cycling or self._station.state.may_cycle
        air = sample.get("air")
        conditions = {
            "low_do": self._low(do_mg_l),
            "frozen_probe": self._stillness(do_mg_l),
            "air_no_effect": "" if air is None else self._air(now_s, do_mg_l, bool(air)),
        }
        if not is_measuring:
            conditions = dict.fromkeys(conditions, "")
        return conditions | {"noisy_probe": self._noise(do_mg_l) if is_fast else ""}

    def _note_kla(self, record: PendingRecord) -> None:
        fields, best = record.fields, self._kla.best
        if record.type != "rate" or not (kla := fields.get("kla_per_h")):
            return
        if fields["quality"] != "bad" and (fields.get("kla_sd") or 0.0) < _SURE_KLA * kla:
            self._kla.observe(kla * KLA_THETA ** (20 - fields.get("temperature_c", 20)))
            if self._kla.best != best:
                self._best_kla.set(BestKla(run=self._run, kla_per_h=self._kla.best))
