import math

import pytest

from respd.principles.common.rig import Measured, OpenVesselSettings, Rig, RigFindings, RigStatus

MONTH_S = 30 * 86400


def rig(status=None, **settings):
    result = Rig(OpenVesselSettings(principle="lss", **settings))
    result.status = status or RigStatus()
    return result


def test_a_calibration_narrows_the_span_until_it_has_aged():
    ages_s = (0, None, 4 * MONTH_S)
    sds = [rig(RigStatus(calibration_age_s=age_s)).span_sd for age_s in ages_s]
    assert sds == pytest.approx([0.007, 0.02, 0.0406], rel=0.01)


def test_a_surface_that_is_set_goes_before_one_that_was_found():
    status = RigStatus(RigFindings(surface_kla_per_h=Measured(value=0.4, sd=0.03)))
    assert rig().surface_kla_per_h == Measured(value=0, sd=0.45)
    assert rig(status).surface_kla_per_h.model_dump() == pytest.approx({"value": 0.4, "sd": 0.05})
    assert rig(status, surface_kla_per_h=0.0).surface_kla_per_h == Measured(value=0, sd=0)


def test_the_loss_to_settling_levels_off_in_a_long_decline():
    def mean_loss(decline_s):
        """Sludge leaves the probe with a time constant of 600 s."""
        return 1 + 600 / decline_s * math.expm1(-decline_s / 600)

    found = Measured(value=mean_loss(170), sd=0.01)
    checked = rig(RigStatus(RigFindings(settling_loss=found, settling_decline_s=170)))
    assert checked.settling_loss(550).value == pytest.approx(mean_loss(550), abs=0.03)
