"""The sign of failing aeration, on readings that are worked out by hand."""

import pytest

from respd.features.alarms.symptoms import AirEffect


def complaints(rise_s, decline_s, lag_s, change_mg_l_s):
    """Return, for each second of an hour of cycles, whether the air seemed to have no effect."""
    effect, liquid, found = AirEffect(), [8.0] * lag_s, []
    for now_s in range(3600):
        air = now_s % (rise_s + decline_s) >= decline_s
        liquid.append(min(9, max(0, liquid[-1] + change_mg_l_s(now_s, air))))
        found.append(bool(effect(now_s, liquid[-lag_s], air)))
    return found


def test_air_whose_short_rises_show_only_after_it_is_off_is_sound():
    assert not any(complaints(32, 600, 25, lambda _, air: 0.5 / 32 if air else -0.5 / 600))


@pytest.mark.parametrize(("rise_s", "decline_s"), [(20, 40), (32, 600), (300, 300)])
def test_dead_air_and_its_repair_are_found_however_short_its_phases_are(rise_s, decline_s):
    def change(now_s, air):
        return 0.05 if air and now_s > 2400 else -0.005

    found = complaints(rise_s, decline_s, 10, change)
    assert all(found[1300:2400])
    assert not any(found[3000:])


def test_a_rise_with_the_air_off_does_not_end_the_complaint():
    def change(now_s, air):
        is_inverted = now_s > 900
        return 0.02 if is_inverted and not air else -0.02

    assert all(complaints(200, 200, 20, change)[400:])
