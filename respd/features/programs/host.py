"""Takes the operators' commands for one respirometer's programs and long commands."""

from collections.abc import Mapping

from pydantic import Field

from respd.base.commands import Command, CommandError, CommandId
from respd.base.errors import InputError, suggest
from respd.base.records import Record, event
from respd.config import Config
from respd.daemon.commands.spec import CommandSpec, specs
from respd.daemon.node_events import end_when_acknowledged
from respd.daemon.station.station import NodeServices, Station
from respd.daemon.station.supervision import supervise
from respd.features.programs import settings as p
from respd.features.programs.actions import Actions
from respd.features.programs.dry_run import Plan, dry_run
from respd.features.programs.progress import Autostarted
from respd.features.programs.runner import STOPPED, ProgramRunner
from respd.features.programs.step_checks import action_problem
from respd.features.rig_check.checker import Checker
from respd.tasks import race


class RunProgram(Command):
    """The command that starts a program."""

    program: str = Field(description="The name of its table under `programs`.")


class Answer(Command):
    """The command that answers a program's question."""

    text: str = Field("", max_length=1000, description="Stored with the answer.")


class Decant(Command, p.Decantation):
    """The command that decants the vessel once."""


class SetOutput(Command, p.Override):
    """The command that sets an output for a limited time."""


class ProgramHost:
    """Runs a respirometer's program and its long commands, such as `decant`, one at a time.

    It also ends them when the respirometer stops, and starts a program that has `autostart`.
    """

    def __init__(
        self,
        programs: Mapping[str, p.Program],
        config: Config,
        station: Station,
        services: NodeServices,
        checker: Checker | None,
    ) -> None:
        self._programs, self._config = programs, config
        self._station, self._services = station, services
        self._runner = runner = station.runner
        actions = Actions(station, services, checker)
        self._checker = checker
        if checker:
            checker.other_users.append(lambda: self._require_free("paused", "asking"))
        self._manual_operation = ProgramRunner("command", station, services, actions, lambda: True)
        self._main = ProgramRunner(
            "program",
            station,
            services,
            actions,
            lambda: runner.is_cycling and not self._manual_operation.status,
        )
        state = services.store.state
        self._autostarted = state.slot(Autostarted, "autostarted", station.respirometer.name)
        self._autostarted_run = saved.run if (saved := self._autostarted.get()) else None
        self._may_have_run = state.is_lost
        if not programs:
            # Otherwise the next `run_program` ends it.
            end_when_acknowledged(station.reporter, [STOPPED.name])
        self._manual_operation.recover({})
        self._main.recover(programs)
        runner.on_rest.append(self._on_rest)
        station.reporter.sample_watchers.append(self._on_sample)

    def offers(self) -> dict[str, CommandSpec]:
        """Return the commands that make sense with this respirometer's equipment."""
        rig, offers = self._station.respirometer, dict[str, CommandSpec]()
        if self._programs:
            offers |= specs(
                run_program=self._run_program,
                pause_program=self._pause,
                resume_program=self._resume,
                skip_step=self._skip,
                answer=self._answer,
            )
        if any(pump.direction == "out" for pump in rig.pumps.values()):
            offers |= specs(decant=self._decant)
        if rig.settable:
            offers |= specs(set_output=self._set_output)
        if offers:
            offers |= specs(abort_program=self._abort)
        return offers

    async def run(self) -> None:
        """Run the program and the long commands, until cancelled."""
        await race(
            *(supervise(job.run, self._runner) for job in (self._main, self._manual_operation))
        )

    def _on_rest(self, why: str) -> None:
        self._main.interrupt()
        if self._manual_operation.status:
            self._manual_operation.end("aborted", why)
        if self._main.status and self._runner.mode == "stopped":
            self._main.end("stopped", why)

    def _on_sample(self, _: float, __: Record, is_cycling: bool) -> None:
        if self._main.status:
            self._main.wake()
        run = self._station.state.run
        if is_cycling and self._programs and self._autostarted_run != run:
            self._autostarted_run = run
            self._autostarted.set(Autostarted(run=run))
            name = next((name for name, p in self._programs.items() if p.autostart), None)
            if name and not self._main.status and not self._may_have_run:
                try:
                    self._begin(name, None)
                except CommandError as error:
                    self._main.alarm(f"{name} could not start: {error}")
            self._may_have_run = False

    def _begin(self, name: str, command_id: CommandId | None) -> Plan:
        plan = self._planned(program := self._programs[name])
        self._main.begin(name, program, command_id, None if plan.round_passes else plan.steps)
        return plan

    def _planned(self, program: p.Program) -> Plan:
        try:
            return dry_run(program, self._config, self._station.vessel.level)
        except InputError as error:
            raise CommandError("guard_refused", str(error)) from None

    def _require_free(self, *allowed: str) -> None:
        if self._checker:
            self._checker.require_idle()
        for program_runner, fine in ((self._manual_operation, ()), (self._main, allowed)):
            if program_runner.progress and program_runner.status not in fine:
                advice = "pause it first" if fine else "wait, or send abort_program"
                raise CommandError(
                    "busy", f"cmd: {program_runner.progress.name} is under way; {advice}"
                )

    def _require(self, *statuses: str) -> None:
        if (status := self._main.status) is None:
            raise CommandError("wrong_mode", "cmd: no program is under way")
        if status not in statuses:
            raise CommandError("wrong_mode", f"cmd: the program is {status.replace('_', ' ')}")

    def _require_not_cleaning_up(self) -> None:
        if self._main.progress and self._main.progress.part == "cleanup":
            raise CommandError("wrong_mode", "cmd: a clean-up runs to its end; only stop ends it")

    async def _run_program(self, command: RunProgram) -> Record:
        if (name := command.program) not in self._programs:
            message = f"program: no program {name!r} here; {suggest(name, self._programs)}"
            raise CommandError("invalid", message)
        self._require_free()
        if self._runner.mode != "running":
            needed = "resume" if self._runner.mode == "paused" else "start"
            raise CommandError("wrong_mode", f"cmd: it is {self._runner.mode}; send {needed} first")
        plan = self._begin(name, command.id)
        if plan.round_passes:
            return {}
        return {"shortest_s": round(plan.shortest_s, 1), "longest_s": round(plan.longest_s, 1)}

    async def _pause(self, _: Command) -> None:
        self._require_not_cleaning_up()
        self._require("running", "asking", "paused")
        if self._main.status != "paused":
            self._main.pause("by command")

    async def _resume(self, _: Command) -> None:
        self._require("running", "asking", "paused", "cleaning_up")
        if self._main.status == "paused":
            self._main.resume()

    async def _skip(self, _: Command) -> None:
        self._require_not_cleaning_up()
        self._require("running", "asking", "paused")
        self._main.skip()

    async def _abort(self, _: Command) -> None:
        if self._manual_operation.status:
            self._manual_operation.end("aborted", "by command")
            return
        self._require_not_cleaning_up()
        self._require("running", "asking", "paused")
        self._main.abort("aborted", "by command")

    async def _answer(self, command: Answer) -> None:
        self._require("asking")
        step = self._main.action
        assert isinstance(step, p.AskStep)
        if step.adds:
            self._station.dosing.note_by_hand(step.adds)
        answered = event(self._services.clock.now(), "answered", step.question, text=command.text)
        self._station.reporter.report([answered])
        self._main.advance()

    async def _decant(self, command: Decant) -> Record:
        to_l = command.to_l or self._station.respirometer.settings.volume_l
        if (level := self._station.vessel.level) and to_l and level.most_l <= to_l:
            raise CommandError("invalid", f"to_l: the vessel holds no more than {to_l:g} L")
        known = command.model_dump(include=set(p.Decantation.model_fields))
        return self._begin_manual_operation(command, p.DecantStep(do="decant", **known))

    async def _set_output(self, command: SetOutput) -> Record:
        known = command.model_dump(include=set(p.Override.model_fields))
        return self._begin_manual_operation(command, p.SetOutputStep(do="set_output", **known))

    def _begin_manual_operation(self, command: Command, action: p.Action) -> Record:
        rig = self._station.respirometer
        if problem := action_problem(action, rig, self._config):
            raise CommandError("invalid", problem)
        self._require_free("paused", "asking")
        self._station.calibrator.require_finished()
        if self._station.state.has_fault:
            raise CommandError("wrong_mode", "cmd: outputs stay safe during a fault")
        program = p.Program(respirometer=rig.name, on_failure="abort", steps=[action])
        plan = self._planned(program)
        self._manual_operation.begin(action.do, program, command.id, 1)
        return {"duration_s": round(plan.shortest_s, 1)}
