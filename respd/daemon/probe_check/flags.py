"""The flags and alarms of the probe check. An alarm named like a flag has that flag's advice."""

from respd.base.alarms import AlarmType
from respd.base.quality import Flag, Flags

FLAGS = Flags(
    Flag(
        "probe_unverified",
        "uncertain",
        "The probe was being tested, or its reading jumped, or moved too little to show that it "
        "was working. If no alarm followed, it is sound now. If this is frequent in LSS, lengthen "
        "the decline.",
    ),
    Flag(
        "probe_failed",
        "bad",
        "The probe does not follow the liquid. Check that it is immersed, and check its membrane, "
        "its cable and its transmitter. Cycling resumes by itself.",
    ),
    Flag(
        "respiration_stopped",
        "uncertain",
        "The sludge takes up no measurable oxygen. Look for a toxic sample, lost sludge or a "
        "stopped stirrer. Cycling resumes by itself once DO falls again.",
    ),
    Flag(
        "air_inverted",
        "bad",
        "The air valve works the wrong way round, so stop and pause cut off the air. Rewire it, or "
        "invert its output in the config. Until then respd holds it so that air flows.",
    ),
)

NO_UPTAKE_SEEN = AlarmType(
    "no_uptake_seen",
    "DO does not fall with the air off, and the cause is not known yet.",
    "Look at the probe. Within minutes, `probe_failed` or `respiration_stopped` names the cause.",
)
