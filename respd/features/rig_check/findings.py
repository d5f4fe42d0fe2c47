"""Keeps what checks have found of one rig, for as long as it applies, and across restarts."""

import math
from datetime import datetime
from typing import Any

from pydantic import Field

from respd.base.records import event, plain
from respd.base.stored import Stored, StoredPart
from respd.clock import Clock
from respd.config.dependencies import describe_rig
from respd.daemon.station.station import Station
from respd.physics.units import HOUR_S
from respd.principles.common import corrections
from respd.principles.common.rig import Measured, RigFindings, RigStatus
from respd.store.state import StateTable, differences

# The span was found against the solubility that these settings give.
_SOLUBILITY_KEYS = {"temperature_c", "barometer_hpa", "salinity_g_kg", "pure_oxygen"}
# The findings that estimators trust less as they grow older.
_AGEING = ("span", "lag_s", "flow_balance_factor")
# Ages are worked out afresh this often, which is soon enough for a drift per month.
_REFRESH_S = HOUR_S


class LastCheck(StoredPart):
    """The latest check that ran to its end."""

    time: str
    verdict: str


class StoredRigCheck(Stored):
    """A respirometer's findings, when each was made, and what they were made for."""

    findings: RigFindings = Field(default_factory=RigFindings)
    found_s: dict[str, float] = Field({})
    made_for: dict[str, Any] = Field({})
    span_made_for: dict[str, Any] = Field({})
    last: LastCheck | None = None
    # When the schedule's interval began.
    ended_s: float | None = None
    is_under_way: bool = False


class Findings:
    """Holds the findings in force, and makes the `RigStatus` that the estimator is given.

    All findings lapse when the config gives the rig other signals or another size. The span also
    lapses when the probe is calibrated, or a setting that solubility depends on is changed.
    """

    def __init__(self, station: Station, state: StateTable, clock: Clock) -> None:
        self._station, self._clock = station, clock
        name = station.respirometer.name
        self._slot = state.slot(StoredRigCheck, "rig_check", name, is_decision=True)
        self.stored = self._slot.get() or StoredRigCheck()
        self._status: RigStatus | None = None
        self._status_s = -math.inf

    def status(self) -> RigStatus:
        """Return the findings in force and their ages, as the estimator is given them.

        It is the same object until something changes.
        """
        now_s, stored = self._clock.now(), self.stored
        if self._status is None or now_s - self._status_s >= _REFRESH_S:
            oldest_s = min(stored.found_s.get(name, now_s) for name in _AGEING)
            self._status = RigStatus(stored.findings, now_s - oldest_s, self._calibration_age_s())
            self._status_s = now_s
        return self._status

    def enter(self, new: RigFindings, verdict: str) -> None:
        """Put a check's findings in force. What it could not measure stays as it was."""
        now_s, stored = self._clock.now(), self.stored
        changes = {name: value for name, value in new if value is not None}
        if _is_sharper(stored.findings.surface_kla_per_h, new.surface_kla_per_h):
            del changes["surface_kla_per_h"]
        self.update(
            findings=stored.findings.model_copy(update=changes),
            found_s=stored.found_s | dict.fromkeys(changes, now_s),
            made_for=self._describe_rig(),
            span_made_for=self._describe_span(),
            last=LastCheck(time=self._clock.label(now_s), verdict=verdict),
            ended_s=now_s,
        )

    def clear(self) -> None:
        """Forget all findings. A scheduled check is then due."""
        self.update(**dict(StoredRigCheck(is_under_way=self.stored.is_under_way)))

    def lapse_if_edited(self) -> str | None:
        """Forget what no longer applies, and say what and why."""
        stored, self._status = self.stored, None
        if edits := differences(stored.made_for, self._describe_rig()):
            self.clear()
            return f"what rig_check found no longer applies, because {'; '.join(edits)}"
        edits = differences(stored.span_made_for, self._describe_span())
        if not edits or stored.findings.span is None:
            return None
        self.update(
            findings=stored.findings.model_copy(update={"span": None}),
            found_s={name: at_s for name, at_s in stored.found_s.items() if name != "span"},
        )
        return f"the span that rig_check found no longer applies, because {'; '.join(edits)}"

    def update(self, **changes: Any) -> None:
        """Change and store fields of `StoredRigCheck`."""
        before = self.stored
        self.stored, self._status = before.model_copy(update=changes), None
        self._slot.set(self.stored)
        if self.stored.findings != before.findings:
            # An export follows these events, so that its samples can be corrected in the same way.
            numbers = corrections.as_numbers(self.status())
            message = "the corrections from rig_check have changed"
            told = event(self._clock.now(), corrections.EVENT, message, rig_check=numbers)
            self._station.reporter.report([told])

    def _describe_rig(self) -> dict[str, Any]:
        rig, settings = self._station.respirometer, self._station.overrides.settings
        described = describe_rig(rig) | {"stirrer": rig.vessel.stirrer if rig.vessel else None}
        # An operator's `set` counts as much as an edit of the config.
        described |= settings.model_dump(include=described.keys() - {"signals"})
        return dict(plain(described))

    def _describe_span(self) -> dict[str, Any]:
        described = self._station.overrides.settings.model_dump(include=_SOLUBILITY_KEYS)
        return described | {"calibration": self._station.calibrator.calibrations.id_of("do")}

    def _calibration_age_s(self) -> float | None:
        """Return the age of the DO probe's calibration, whose id ends in its time, in UTC."""
        if (identifier := self._station.calibrator.calibrations.id_of("do")) is None:
            return None
        try:
            made = datetime.fromisoformat(identifier.partition("@")[2])
        except ValueError:
            return None
        now = datetime.fromisoformat(self._clock.label(self._clock.now()))
        return max(0.0, (now - made).total_seconds())


def _is_sharper(old: Measured | None, new: Measured | None) -> bool:
    """Return whether an earlier value, as from a water blank, agrees and is much more precise."""
    if old is None or new is None:
        return False
    return 2 * old.sd < new.sd and abs(old.value - new.value) < 2 * math.hypot(old.sd, new.sd)
