"""Fit the API reference to how this package writes its docstrings."""

import re

from jaxnearnormal.options.declaring import Options

HIDDEN_COLON = "\N{RATIO}"


def describe(app, what, name, found, options, lines):
    if what in ("attribute", "data", "property") and lines:
        # Napoleon would take the words before a colon for a type.
        lines[0] = re.sub(r"^Alias for field number \d+", "", lines[0]).replace(":", HIDDEN_COLON)
    if isinstance(found, type) and issubclass(found, Options) and "Args:" not in lines:
        lines += ["", "Args:", *(f"    {own.name}: {it.help}" for own, it in found.offered()), ""]


def restore_colons(app, what, name, found, options, lines):
    lines[:] = [line.replace(HIDDEN_COLON, ":") for line in lines]


def hide_private_arguments(app, what, name, found, options, signature, returns):
    """A class with private arguments is one that users receive, and never construct."""
    if what == "class" and signature and ", _" in signature:
        return "", None
    return None


def skip_plumbing(app, what, name, found, skip, options):
    owner = app.env.current_document.autodoc_class or ""
    return True if owner.endswith("Options") and what == "class" else None


def setup(app):
    app.connect("autodoc-process-docstring", describe, priority=400)
    app.connect("autodoc-process-docstring", restore_colons, priority=600)
    app.connect("autodoc-process-signature", hide_private_arguments)
    app.connect("autodoc-skip-member", skip_plumbing)
    return {"parallel_read_safe": True}
