"""The constraints as the kit shows them to a plugin, which also tells whether it uses them."""

import inspect
from pathlib import Path

from optframe._step.wrapping import InnerDirection
from optframe._values.point import Linearization

MEMBERS = tuple(name for name in vars(Linearization) if not name.startswith("_"))
_CORE, _BUILT_INS = Path(__file__).parents[1], "optframe_plugins."


class Readers:
    """Notes whether a plugin's own code has read the constraints.

    A built-in that it wraps does not count: ``"auto"`` reads them without its wrapper's knowledge.
    """

    def __init__(self, plugin: object) -> None:
        bare = plugin.plugin if isinstance(plugin, InnerDirection) else plugin
        self._built_in = type(bare).__module__.startswith(_BUILT_INS)
        self.include_plugin = False

    def note(self, file: str, module: str) -> None:
        """Code in this file and module has read them."""
        if not (self.include_plugin or Path(file).is_relative_to(_CORE)):
            self.include_plugin = self._built_in or not module.startswith(_BUILT_INS)


class StrictRows:
    """A ``Linearization`` with the members of the protocol only."""

    def __init__(self, rows: Linearization, readers: Readers) -> None:
        self.__rows, self.__readers = rows, readers

    def __getattr__(self, name: str) -> object:
        if not name.startswith("_") and (frame := inspect.currentframe()) and frame.f_back:
            reader = frame.f_back
            self.__readers.note(reader.f_code.co_filename, reader.f_globals.get("__name__", ""))
        if name not in MEMBERS:
            raise AttributeError(f"A Linearization has no {name!r}, only {', '.join(MEMBERS)}")
        return getattr(self.__rows, name)
