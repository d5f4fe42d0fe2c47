"""The oxygen that nitrification takes and that nitrate stands for, in g O2 per g N.

These follow from the reactions alone, and leave out the growth of the organisms.
"""

# Ammonium to nitrite, nitrite to nitrate, and both steps.
OXYGEN_PER_AMMONIUM = 3.43
OXYGEN_PER_NITRITE = 1.14
OXYGEN_PER_NITROGEN = 4.57
# Nitrate to nitrogen gas.
COD_PER_NITRATE = 2.86
