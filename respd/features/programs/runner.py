"""Takes one program at a time through its steps, and keeps its place on disk."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import structlog

from respd.base.alarms import AlarmType
from respd.base.commands import CommandId
from respd.base.records import Emitted, Record, event
from respd.daemon.station.station import NodeServices, Station
from respd.features.programs import cursor as cursors
from respd.features.programs.actions import Actions, Memo
from respd.features.programs.progress import Progress, StepNotes, describe_equipment, digest
from respd.features.programs.settings import Action, AskStep, Program, Step
from respd.features.programs.wait_conditions import StepError
from respd.features.programs.wording import in_words
from respd.tasks import cancel

STOPPED = AlarmType(
    "program_stopped",
    "A step failed or respd was restarted, and the program now waits or has ended.",
    "See to the cause. Then send resume_program, skip_step or abort_program.",
)
_ENDED_ADVICE = "See to the cause, and check the vessel. The next run_program ends this alarm."
FAILING = AlarmType(
    "step_failing",
    "A step failed, and its `on_failure` is `continue`.",
    "See to the cause. The program goes on, and this ends once the step succeeds.",
)

log = structlog.get_logger()


class ProgramRunner:
    """Runs one program at a time, and applies its rules for failures and restarts.

    Its methods act at once, between two awaits, so a place is stored whole or not at all. `kind` is
    `program`, or `command` for a long command such as `decant`. It names the events and the stored
    state.
    """

    def __init__(
        self,
        kind: str,
        station: Station,
        services: NodeServices,
        actions: Actions,
        may_go: Callable[[], bool],
    ) -> None:
        self._kind = kind
        self._station, self._services, self._actions = station, services, actions
        self._may_go = may_go
        rig = station.respirometer
        self._slot = services.store.state.slot(
            Progress, kind, rig.name, depends_on=describe_equipment(rig)
        )
        self._program: Program | None = None
        self.progress: Progress | None = None
        self._task: asyncio.Task[None] | None = None
        self._woken = asyncio.Event()
        self._failing: set[str] = set()

    @property
    def action(self) -> Action:
        """The step that is under way."""
        assert self.progress is not None
        return cursors.action_at(self._steps, self.progress.cursor)

    @property
    def status(self) -> str | None:
        """Whether it is `running`, `paused`, `asking` or `cleaning_up`; None with no program."""
        if (progress := self.progress) is None:
            return None
        if progress.is_paused:
            return "paused"
        if isinstance(self.action, AskStep):
            return "asking"
        return "cleaning_up" if progress.part == "cleanup" else "running"

    def recover(self, programs: Mapping[str, Program]) -> None:
        """Restore the program that was under way before the last restart."""
        if progress := self._slot.get():
            self.progress = progress
            program = programs.get(progress.name)
            if program is None or digest(program) != progress.digest:
                cause = " and its steps have changed" if self._kind == "program" else ""
                self.end("failed", f"the daemon restarted{cause}")
            else:
                self._program = program
                must_wait = program.after_restart == "wait" or self._services.store.state.is_lost
                if edits := self._slot.edits:
                    self.pause(f"the config was edited: {'; '.join(edits)}", is_failure=True)
                elif must_wait and not progress.is_paused:
                    self.pause("the daemon restarted", is_failure=True)
        self._show()

    def begin(
        self, name: str, program: Program, command_id: CommandId | None, total_steps: int | None
    ) -> None:
        """Start a program at its first step. `total_steps` is None for an endless one."""
        cursor, now_s = cursors.first(program.steps) or [], self._services.clock.now()
        self._program = program
        self.progress = Progress(
            name=name,
            digest=digest(program),
            command_id=command_id,
            began_s=now_s,
            total_steps=total_steps,
            cursor=cursor,
        )
        self._tell("started", f"{name} has started")
        self.alarm("")
        if not cursor:
            self._move_to(None)
        self._changed()

    def pause(self, why: str, is_failure: bool = False) -> None:
        """Hold the program until it is resumed. After a failure, an alarm says so."""
        assert self.progress is not None
        self.interrupt()
        self.progress.is_paused = True
        self._tell("paused", message := f"{self.progress.name} is paused: {why}")
        if is_failure:
            self.alarm(message)
        self._changed()

    def resume(self) -> None:
        """Go on with a paused program, and end its alarm."""
        assert self.progress is not None
        self.progress.is_paused = False
        self._tell("resumed", f"{self.progress.name} goes on")
        self.alarm("")
        self._changed()

    def skip(self) -> None:
        """End the present step and its dose, and go on to the next."""
        self._stop_step()
        self._report("step_skipped", f"{self._place()} was skipped")
        self.advance()

    def advance(self) -> None:
        """Count the present step as done, and go on to the next."""
        assert self.progress is not None
        self.interrupt()
        self.progress.done_steps += 1
        self._move_to(cursors.following(self._steps, self.progress.cursor))

    def abort(self, outcome: str, why: str) -> None:
        """End the present step, and go on to the clean-up."""
        assert self.progress is not None
        self._stop_step()
        self.progress.outcome, self.progress.why, self.progress.is_paused = outcome, why, False
        self.alarm(f"{self.progress.name} was aborted: {why}" if outcome == "failed" else "")
        self._move_to(None)

    def end(self, outcome: str, why: str) -> None:
        """End the program at once, with no clean-up, and report its outcome."""
        progress = self.progress
        assert progress is not None
        self._stop_step()
        message = f"{progress.name} is {outcome}" + (f": {why}" if why else "")
        if progress.failed_steps and outcome != "failed":
            message += f", though {progress.failed_steps} of its steps failed"
        is_ok = outcome == "completed"
        self._tell(
            "finished", message, ok=is_ok, outcome=outcome, failed_steps=progress.failed_steps
        )
        self.alarm(message if outcome == "failed" or self._failing else "")
        self._failing.clear()
        self._alarm_failing("")
        self.progress = self._program = None
        self._changed()

    def interrupt(self) -> None:
        """Drop the step under way. It is begun again when the program may go on."""
        task, self._task = self._task, None
        if task and task is not asyncio.current_task():
            task.cancel()

    def wake(self) -> None:
        """Have `run` look again whether the program may go on."""
        self._woken.set()

    async def run(self) -> None:
        """Take steps whenever a program may go on, until cancelled."""
        while True:
            self._woken.clear()
            if self.status in (None, "paused") or not self._may_go():
                await self._woken.wait()
                continue
            self._task = task = asyncio.create_task(self._take_step())
            try:
                await asyncio.wait([task])
            finally:
                await cancel([task])
            if not task.cancelled():
                task.result()
            # The cycle must see what this step did before the next one judges it.
            await self._actions.conditions.next_poll()

    @property
    def _steps(self) -> Sequence[Step]:
        assert self._program is not None
        assert self.progress is not None
        return self._program.cleanup if self.progress.part == "cleanup" else self._program.steps

    async def _take_step(self) -> None:
        progress = self.progress
        assert progress is not None
        action, reports, failure = self.action, list[Emitted](), None
        memo = Memo(progress.notes, self._changed, progress.began_s)
        if self._kind == "program" and not progress.notes.started:
            progress.notes.started = True
            self._changed()
            self._report("step_started", f"{self._place()}: {in_words(action)}", do=action.do)
        try:
            reports = await self._actions.take(action, memo)
        except StepError as error:
            failure = error
        except Exception as error:
            log.exception("a step failed", respirometer=self._station.respirometer.name)
            failure = StepError(f"a bug in respd: {error!r}", is_spent=True)
        if self._task is not asyncio.current_task():
            return
        if failure:
            self._fail(action, failure)
        else:
            self._station.reporter.report(reports, latch=True)
            self._note_failing("")
            self.advance()

    def _fail(self, action: Action, failure: StepError) -> None:
        assert self._program is not None
        progress = self.progress
        assert progress is not None
        progress.failed_steps += 1
        why = str(failure)
        if self._kind == "program":
            self._report("step_failed", why := f"{self._place()} ({action.do}) failed: {why}")
        policy = action.on_failure or self._program.on_failure
        if policy == "continue" or progress.part == "cleanup":
            self._note_failing(why)
            self.advance()
        elif policy == "abort":
            self.abort("failed", why)
        else:
            progress.notes = StepNotes(drawn=progress.notes.drawn)
            if failure.is_spent:
                self.advance()
            if self.progress:
                self.pause(why, is_failure=True)

    def _note_failing(self, why: str) -> None:
        """Keep an alarm up for as long as a step fails that the program passes over."""
        self._failing = (
            (self._failing | {self._place()}) if why else self._failing - {self._place()}
        )
        if why or not self._failing:
            self._alarm_failing(why)

    def _alarm_failing(self, why: str) -> None:
        if self._kind == "program":
            self._station.reporter.report([FAILING.at(self._services.clock.now(), why)])

    def _stop_step(self) -> None:
        self.interrupt()
        if self.progress and (dose_id := self.progress.notes.dose):
            self._station.dosing.abort(dose_id)

    def _move_to(self, cursor: cursors.Cursor | None) -> None:
        progress = self.progress
        assert progress is not None
        if cursor is None and progress.part == "steps":
            progress.part = "cleanup"
            cursor = cursors.first(self._steps)
        if cursor is None:
            self.end(progress.outcome, progress.why)
        else:
            progress.cursor, progress.notes = cursor, StepNotes()
            self._changed()

    def _place(self) -> str:
        assert self.progress is not None
        part = "cleanup" if self.progress.part == "cleanup" else "step"
        return f"{part} {cursors.place(self.progress.cursor)}"

    def _tell(self, what: str, message: str, **fields: Any) -> None:
        assert self.progress is not None
        known = {self._kind: self.progress.name, "command_id": self.progress.command_id, **fields}
        told = event(self._services.clock.now(), f"{self._kind}_{what}", message, **known)
        self._station.reporter.report([told])

    def _report(self, name: str, message: str, **fields: Any) -> None:
        assert self.progress is not None
        fields |= {"program": self.progress.name, "step": self._place().removeprefix("step ")}
        self._station.reporter.report([event(self._services.clock.now(), name, message, **fields)])

    def alarm(self, message: str) -> None:
        """Raise `program_stopped` with this message, or with an empty one end it."""
        if self._kind == "program":
            alarm = STOPPED.at(self._services.clock.now(), message)
            if not (self.progress and self.progress.is_paused):
                alarm = replace(alarm, action=_ENDED_ADVICE)
            self._station.reporter.report([alarm], latch=True)

    def _changed(self) -> None:
        self._slot.set(self.progress)
        self._show()
        self.wake()

    def _show(self) -> None:
        shown: Record | None = None
        if progress := self.progress:
            action = self.action
            shown = {
                "name": progress.name,
                "status": self.status,
                "step": self._place().removeprefix("step "),
                "passes": cursors.passes(self._steps, progress.cursor),
                "doing": in_words(action),
                "done_steps": progress.done_steps,
                "total_steps": progress.total_steps,
                "question": action.question if isinstance(action, AskStep) else None,
            }
        self._station.reporter.show(**{self._kind: shown})
