"""Write the reference of the commands from their own help, in place of a marker in a page."""

import re
from collections import defaultdict

import typer.main

from jaxnearnormal.cli import app as application

MARKER = "<!-- every command and flag -->"


def escaped(text):
    return re.sub(r"([\\|*_<\[$])", r"\\\1", " ".join((text or "").split()))


def flags_by_panel(command):
    panels = defaultdict(list)
    for flag in command.params:
        names = " / ".join(flag.opts + flag.secondary_opts)
        usage = f"{names} {flag.metavar or ''}" if names.startswith("-") else flag.metavar or names
        default = flag.show_default if isinstance(flag.show_default, str) else flag.default
        shown = default not in (None, "") and not isinstance(default, bool)
        text = escaped(flag.help) + f" The default is {escaped(str(default))}." * shown
        usage = usage.strip().replace("|", r"\|")
        panels[flag.rich_help_panel or "Arguments"].append(f"| `{usage}` | {text} |")
    return panels


def reference():
    first_with = {}  # a group of flags is listed once, under the first command that has it
    for name, command in typer.main.get_command(application).commands.items():
        yield f"\n## {name}\n\n{command.help}\n"
        for panel, rows in flags_by_panel(command).items():
            first = first_with.setdefault((panel, *rows), name)
            if first == name:
                yield from ("", f"| {panel} | |", "|---|---|", *rows, "")
            else:
                yield f"\nThe flags under *{panel}* are those of [{first}](#{first}).\n"


def fill_in(app, page, source):
    if MARKER in source[0]:
        source[0] = source[0].replace(MARKER, "\n".join(reference()))


def setup(app):
    app.connect("source-read", fill_in)
    return {"parallel_read_safe": True}
