"""List the installed plugins, where each came from, and why any is disabled."""

import argparse
import textwrap

from optframe._registry.registry import installed_plugins, shortest_name


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no options."""


def run(options: argparse.Namespace) -> int:
    """Print each plugin with the names that it registers."""
    for plugin in installed_plugins():
        print(f"{plugin.name} {plugin.origin}")
        if plugin.error:
            print(textwrap.indent(f"DISABLED: {plugin.error}", "  "))
        elif not plugin.provides:
            print("  registers no names")
        for kind, names in plugin.provides.items():
            shown = [shortest_name(plugin.name, kind, name) for name in names]
            label = f"  {kind + 's:':<20}"
            lines = textwrap.wrap(
                ", ".join(shown), 76, break_on_hyphens=False, break_long_words=False
            )
            print(label + ("\n" + " " * len(label)).join(lines))
    return 0
