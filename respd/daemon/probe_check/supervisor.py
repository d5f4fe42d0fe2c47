"""Joins the probe check to one respirometer: its config, its alarms, its flags and its store."""

import math
from dataclasses import replace

from respd.base.records import Alarm, PendingRecord, event, worst
from respd.base.samples import Sample
from respd.base.stored import Stored
from respd.config import Respirometer
from respd.config.dependencies import describe_rig
from respd.daemon.outputs import Outputs
from respd.daemon.probe_check.check import ProbeCheck
from respd.daemon.probe_check.expectation import Expectation, Rig
from respd.daemon.probe_check.flags import FLAGS, NO_UPTAKE_SEEN
from respd.daemon.probe_check.signs import SETTLING_S
from respd.daemon.probe_check.verdicts import Cause, Verdict
from respd.daemon.station.reporter import Reporter
from respd.daemon.station.run_state import RunState
from respd.daemon.station.setting_overrides import SettingOverrides
from respd.physics.solubility import bounded_saturation_mg_l
from respd.principles.common.cycle import Step
from respd.principles.common.settings import ASSUMED_TEMPERATURE_C
from respd.principles.lfs.settings import LfsSettings
from respd.principles.lss.settings import LssSettings
from respd.store.state import StateTable

_CAUSES: tuple[Cause, ...] = ("probe_failed", "respiration_stopped", "air_inverted")
_NO_UPTAKE_MESSAGE = (
    "DO does not fall with the air off, so the probe has failed or the sludge has stopped "
    "respiring. The air was put back on to find out which"
)
# No test keeps the air off for longer, whatever the config allows.
_LONGEST_OFF_S = 1800.0
# The expectation is stored again once its rate has changed by this share, or its DO by this much.
_RATE_CHANGE, _DO_CHANGE_MG_L = 0.2, 0.1


class StoredProbeCheck(Stored):
    """What the probe check knows in a run, so that a restart does not clear a failed probe."""

    run: int
    expectation: Expectation | None
    verdict: Verdict | None


class ProbeSupervisor:
    """Runs the probe check of an LSS or LFS respirometer. For other principles it does nothing."""

    def __init__(
        self,
        respirometer: Respirometer,
        state: RunState,
        overrides: SettingOverrides,
        outputs: Outputs,
        reporter: Reporter,
        stored: StateTable,
    ) -> None:
        self._signals = respirometer.settings.signals
        self._state = state
        self._overrides = overrides
        self._outputs = outputs
        self._reporter = reporter
        settings = overrides.settings
        self._role = settings.switch if isinstance(settings, LssSettings) else "air"
        self._slot = stored.slot(
            StoredProbeCheck,
            "probe_check",
            respirometer.name,
            depends_on=describe_rig(respirometer),
        )
        self._slot.lapse_if_edited("what was known of the probe's behaviour")
        self._saved = self._slot.get()
        self._is_enabled = isinstance(settings, LssSettings | LfsSettings)
        self._check: ProbeCheck | None = None
        self._run = state.run
        self._faulty_until_s = -math.inf

    def disable(self) -> None:
        """Turn the check off. Call it before the first poll."""
        self._is_enabled = False

    @property
    def verdict(self) -> Verdict | None:
        """What the latest test has found, until a later one is passed."""
        return self._check.verdict if self._check else None

    @property
    def fault(self) -> Verdict | None:
        """The verdict, if it means that nothing can be measured."""
        verdict = self.verdict
        return verdict if verdict and FLAGS[verdict.cause].quality == "bad" else None

    def has_fault(self, sample: Sample) -> bool:
        """Return whether a cycle must not begin with this sample, even after a restart."""
        if self._is_enabled:
            self._current_check(sample)
        return self.fault is not None

    def interrupt(self, time_s: float) -> None:
        """Note a break in the cycle. The end of the run also ends the alarms."""
        if self._check and self._state.mode == "stopped":
            self._check = None
            self._reporter.report([Alarm(time_s, cause, False) for cause in _CAUSES])
        elif self._check:
            self._check.interrupt()
        self._reporter.report([NO_UPTAKE_SEEN.at(time_s, "")])

    def renew(self) -> None:
        """Take up changed settings at the next poll."""
        self._check = None

    def step(self, sample: Sample, step: Step) -> dict[str, float]:
        """Check the probe with a sample, and return the outputs to set in place of the cycle's."""
        wanted = dict(step.outputs)
        if not self._is_enabled:
            return wanted
        check, values, role = self._current_check(sample), sample.values, self._role
        was_testing = check.is_testing
        if "do_mg_l" in values:
            is_on, is_wanted = bool(values.get(role, 1)), bool(wanted.get(role, 1))
            is_dosed, is_resting = "dose_l" in values, step.phase == "endogenous"
            check.step(sample.time_s, values["do_mg_l"], is_on, is_wanted, is_dosed, is_resting)
        if check.is_testing and not (was_testing or check.verdict or check.is_routine):
            message = "DO does not behave as the last cycles predict, so the probe is being tested"
            self._reporter.report([event(sample.time_s, "probe_check_started", message)])
        self._publish(check, sample.time_s)
        if self.fault:
            self._faulty_until_s = sample.time_s
        if (air := check.air_for_test) is not None:
            return wanted | {role: float(air)}
        if check.verdict is None or role not in self._signals:
            return wanted
        if check.verdict.cause == "air_inverted" and role == "air":
            return wanted | {role: 0.0}
        return wanted | {role: self._outputs.limits(self._signals[role]).safe}

    def annotated(self, record: PendingRecord) -> PendingRecord:
        """Flag a rate or a result that comes while the probe is in doubt."""
        check = self._check
        if check is None:
            return record
        if record.type == "rate":
            is_settling = record.time_s < self._faulty_until_s + SETTLING_S
            is_doubted = is_settling or check.doubts_rate(dict(record.fields), record.time_s)
        else:
            is_doubted = check.is_testing or check.verdict is not None
        if not is_doubted:
            return record
        flag = check.verdict.cause if check.verdict else "probe_unverified"
        quality = "bad" if check.has_jumped else FLAGS[flag].quality
        fields = {
            **record.fields,
            "quality": worst([record.fields["quality"], quality]),
            "flags": list(dict.fromkeys([*record.fields["flags"], flag])),
        }
        return replace(record, fields=fields)

    def _current_check(self, sample: Sample) -> ProbeCheck:
        """Return the probe check of the current run, making it if the run is new.

        A new run has new sludge, of which nothing is expected.
        """
        if self._check is None or self._run != self._state.run:
            self._run, saved = self._state.run, self._saved
            known = (saved.expectation, saved.verdict) if saved and saved.run == self._run else ()
            self._check = ProbeCheck(self._describe_rig(sample), *known)
        return self._check

    def _describe_rig(self, sample: Sample) -> Rig:
        settings = self._overrides.settings
        assert isinstance(settings, LssSettings | LfsSettings)
        temperature_c = sample.values.get("temperature_c", settings.temperature_c)
        saturation_mg_l = bounded_saturation_mg_l(
            ASSUMED_TEMPERATURE_C if temperature_c is None else temperature_c,
            sample.values.get("barometer_hpa", settings.barometer_hpa),
            settings.salinity_g_kg,
        )
        off_s, on_s, can_switch = _LONGEST_OFF_S, math.inf, self._role in self._signals
        if can_switch:
            # A test must end before the guard would end it, which would raise an alarm.
            limits = self._outputs.limits(self._signals[self._role])
            margin_s = 2 * settings.poll_s + 10
            off_s = min(off_s, (limits.max_off_s or math.inf) - margin_s)
            on_s = (limits.max_on_s or math.inf) - margin_s
        if isinstance(settings, LssSettings):
            low_mg_l = settings.do_low_mg_l
        else:
            low_mg_l, off_s = settings.do_floor_mg_l, min(off_s, settings.max_interruption_s)
            can_switch = can_switch and settings.interruption_every_s > 0
        is_cyclic = isinstance(settings, LssSettings)
        return Rig(settings.poll_s, is_cyclic, can_switch, saturation_mg_l, low_mg_l, off_s, on_s)

    def _publish(self, check: ProbeCheck, time_s: float) -> None:
        """Bring the alarms and the stored state into line with the check."""
        verdict, saved = check.verdict, self._saved
        for cause in _CAUSES:
            is_active = verdict is not None and verdict.cause == cause
            if is_active != (cause in self._reporter.active_alarms):
                message = verdict.message if verdict else ""
                self._reporter.report(
                    [Alarm(time_s, cause, is_active, message, FLAGS[cause].advice)]
                )
        if check.sees_no_uptake != (NO_UPTAKE_SEEN.name in self._reporter.active_alarms):
            message = _NO_UPTAKE_MESSAGE if check.sees_no_uptake else ""
            self._reporter.report([NO_UPTAKE_SEEN.at(time_s, message)])
        is_same = saved is not None and (saved.run, saved.verdict) == (self._run, verdict)
        if not (is_same and saved and _is_alike(saved.expectation, check.expectation)):
            self._saved = StoredProbeCheck(
                run=self._run, expectation=check.expectation, verdict=verdict
            )
            self._slot.set(self._saved)


def _is_alike(old: Expectation | None, new: Expectation | None) -> bool:
    if old is None or new is None:
        return old is new
    is_same_rate = math.isclose(old.fall_mg_l_h, new.fall_mg_l_h, rel_tol=_RATE_CHANGE)
    return is_same_rate and abs(old.top_mg_l - new.top_mg_l) < _DO_CHANGE_MG_L
