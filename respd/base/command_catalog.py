"""Lists the commands that operators can send, for the daemon, the page, the help and the manual.

Models are named and not imported, so that the help and the config can read this list quickly.
"""

from typing import NamedTuple


class Entry(NamedTuple):
    """What a command does, and the model of its fields as `module:Class`."""

    summary: str
    form: str = "respd.base.commands:Command"


GROUPS = {
    "To run a respirometer": {
        "start": Entry(
            "Begin a new run, or resume a paused one.", "respd.daemon.runs.current:Start"
        ),
        "stop": Entry("End the run and set the outputs safe. A loop becomes advisory."),
        "pause": Entry("Set the outputs safe, and keep the run with all that it has learned."),
        "resume": Entry("Carry on with a paused run, in a new cycle."),
        "status": Entry("Report the state and the active alarms."),
    },
    "For its vessel": {
        "dose": Entry("Move a volume with a pump.", "respd.daemon.dosing.dosing:Dose"),
        "addition": Entry(
            "Record what was just added by hand.", "respd.daemon.station.station:RecordAddition"
        ),
        "set_volume": Entry("Say what the vessel holds.", "respd.daemon.station.station:SetVolume"),
        "decant": Entry(
            "Let the sludge settle, draw off the supernatant, and aerate again.",
            "respd.features.programs.host:Decant",
        ),
        "set_output": Entry(
            "Set an output for a limited time.", "respd.features.programs.host:SetOutput"
        ),
    },
    "For its runs": {
        "describe_run": Entry(
            "Correct a run's name, sample or solids.", "respd.features.runs.runtime:DescribeRun"
        ),
        "reopen": Entry("Undo a stop, and carry on with that run."),
        "exclude": Entry(
            "Leave a rate or result out of averages and assays.",
            "respd.features.runs.runtime:Exclude",
        ),
        "include": Entry("Take back an exclusion.", "respd.features.runs.runtime:Include"),
    },
    "For its upkeep": {
        "calibrate": Entry(
            "Take one step of calibrating a probe, a pump or a gas counter.",
            "respd.daemon.calibration.line:Calibrate",
        ),
        "rig_check": Entry(
            "Test the rig, and correct later rates.", "respd.features.rig_check.settings:RigCheck"
        ),
        "set": Entry("Change a setting.", "respd.daemon.station.setting_overrides:Set"),
        "note": Entry("Store a note.", "respd.daemon.station.station:Note"),
        "acknowledge": Entry("Mark an alarm as seen.", "respd.daemon.station.reporter:Acknowledge"),
    },
    "For programs": {
        "run_program": Entry("Start a program.", "respd.features.programs.host:RunProgram"),
        "pause_program": Entry("Hold the program, while measuring goes on."),
        "resume_program": Entry("Carry on with the program."),
        "skip_step": Entry("End the program's present step, and go on to the next."),
        "answer": Entry("Answer the program's question.", "respd.features.programs.host:Answer"),
        "abort_program": Entry(
            "End a decantation, a timed output or the program. A program then runs its clean-up."
        ),
    },
    "For a control loop": {
        "set_mode": Entry(
            "Make the loop advisory, manual or automatic.", "respd.features.loops.runner:SetMode"
        ),
        "set_setpoint": Entry("Change the set point.", "respd.features.loops.runner:SetValue"),
        "set_manual": Entry(
            "Set the output, in manual mode.", "respd.features.loops.runner:SetValue"
        ),
    },
    "For the node itself": {
        "replay": Entry("Send a range of stored records again.", "respd.base.commands:Replay"),
    },
}
ENTRIES = {name: entry for group in GROUPS.values() for name, entry in group.items()}
