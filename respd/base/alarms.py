"""Declares the types of alarm. Each module declares those that it raises."""

from dataclasses import dataclass

from respd.base.records import Alarm


@dataclass(frozen=True)
class AlarmType:
    """An alarm's name, when it is raised, and what an operator should do about it.

    `make docs` lists every type that a module holds, by itself or in a dictionary. `advice` is
    empty where it depends on the case, and is then given when the alarm is raised.
    """

    name: str
    cause: str
    advice: str = ""

    def at(self, time_s: float, message: str) -> Alarm:
        """Return the report that raises this alarm, or that ends it if the message is empty."""
        return Alarm(time_s, self.name, bool(message), message, self.advice)


def by_name(*types: AlarmType) -> dict[str, AlarmType]:
    """Return these types of alarm by their names."""
    return {alarm.name: alarm for alarm in types}
