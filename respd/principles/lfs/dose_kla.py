"""Chooses the kLa for a finished dose, and says how far it is in doubt. The rules are ours."""

import math

from respd.principles.lfs.balance import KLA_MOVE, Balance, Constants, Dose
from respd.principles.lfs.calibration import Aeration

# Judgement: kLa has changed if two measurements differ by this share, and by three standard
# deviations.
_KLA_CHANGE = 0.05


def constants_for(balance: Balance, dose: Dose, deepest_s: float) -> tuple[Constants, float | None]:
    """Return the constants for a dose, and the kLa from before it if a new one disagrees."""
    episode, old = dose.episode, dose.doubted
    constants = balance.constants(episode, deepest_s)
    new = constants.aeration
    if old is None or old.measured_s == new.measured_s:
        at_end = balance.constants(episode, episode.end_s)
        has_fallen = at_end.drift.moved_share > KLA_MOVE and dose.has_moved
        if has_fallen or balance.lasting_doubt_sd(new, episode.start_s):
            dose.flags.add("kla_suspect")
        if has_fallen:
            balance.note_doubt(new, episode.end_s, at_end.kla_share_sd)
        if has_fallen or "baseline_shifted" in dose.flags:
            # A baseline that has moved by the end casts doubt on kLa for the whole dose.
            at_start = balance.constants(episode, episode.start_s)
            step = max(at_end.drift.moved_share - at_start.drift.moved_share, 0.0)
            constants = constants._replace(kla_share_sd=max(at_end.kla_share_sd, step / 3**0.5))
        return constants, None
    # The interruption has explained the move. kLa lay somewhere between its two measurements.
    change = abs(old.kla_per_h / new.kla_per_h - 1)
    share_sd = math.hypot(change / 3**0.5, balance.settings.dose_kla_sd_pct / 100)
    drift = constants.drift._replace(moved_share=0.0)
    has_changed = change > max(_KLA_CHANGE, 3 * math.hypot(old.kla_sd, new.kla_sd) / new.kla_per_h)
    constants = constants._replace(drift=drift, kla_share_sd=share_sd)
    return constants, old.kla_per_h if has_changed else None


def kla_has_stepped(
    balance: Balance, dose: Dose, aeration: Aeration, kla_before: float | None
) -> bool:
    """Say whether kLa changed within this dose. It is then taken to have done so at its start.

    That is so if the baseline has made most of the move that the change of kLa calls for.
    """
    before, after = balance.diluted_baseline(dose, aeration), dose.episode.after
    if kla_before is None or before is None or after is None or not aeration.r_endo_mg_l_h:
        return False
    called_for = aeration.r_endo_mg_l_h * (1 / aeration.kla_per_h - 1 / kla_before)
    return (balance.history.carried(before, after.time_s) - after.value) / called_for > 0.5
