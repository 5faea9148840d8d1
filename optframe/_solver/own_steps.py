"""Tells the steps that a plugin made from those that the core had to repair, from outside."""

from collections.abc import Collection
from typing import TypeVar, cast

from optframe._values.report import Event, Report
from optframe._values.state import State

Proxy = TypeVar("Proxy")


class OwnSteps:
    """Counts a run's steps. Tell it of each answer of the plugin, and of each ``State``.

    A step is repaired if one of ``conditions`` was repaired in it (None is any condition), or if
    the plugin's last word was a refusal, after which the core finds a step itself. A step for which
    the plugin was not asked is neither repaired nor its own.
    """

    def __init__(self, conditions: Collection[str] | None = None) -> None:
        self._conditions = conditions
        self._refused: bool | None = None
        self.steps = self.own = self.repaired = self._repairs = 0

    def answered(self, *, refused: bool) -> None:
        """Note an answer. A refusal is a ``Restart``, or a search that found no step."""
        self._refused = refused

    def repairs_in(self, state: State) -> int:
        """The repairs of the conditions in the step that led to ``state``."""
        return sum(map(self._is_repair, state.events))

    def stepped(self, state: State) -> None:
        """Note a step."""
        self._count(self.repairs_in(state))

    def cut_short(self, report: Report) -> None:
        """Note a last step that was ended part-way, and so gave no ``State``."""
        repairs = sum(count for event, count in report.events.items() if self._is_repair(event))
        self._count(repairs - self._repairs)

    def _count(self, repairs: int) -> None:
        self.steps += 1
        self._repairs += repairs
        if self._refused or repairs > 0:
            self.repaired += 1
        elif self._refused is not None:
            self.own += 1
        self._refused = None

    def _is_repair(self, event: Event) -> bool:
        counted = self._conditions is None or event.reason in self._conditions
        return event.kind == "repair" and counted


def named_like(plugin: object, proxy: type[Proxy]) -> type[Proxy]:
    """The class ``proxy``, renamed as the plugin's class, since the core names plugins so."""
    return cast(type[Proxy], type(type(plugin).__name__, (proxy,), {}))
