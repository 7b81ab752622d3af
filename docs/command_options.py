"""A Sphinx directive that lists every command's options from its help, so that the manual cannot fall behind it."""

from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from regencli.app import COMMANDS, declared_command


class CommandOptions(SphinxDirective):
    """Writes a section for each command."""

    def run(self) -> list[nodes.Node]:
        return [_section(command.__name__) for command in COMMANDS]


def _section(name: str) -> nodes.section:
    command = declared_command(name)
    section = nodes.section(ids=[f"regen-{name}"])
    section += nodes.title(text=f"regen {name}")

    description, _, example = command.help.partition("Example: ")
    section += nodes.paragraph(text=description.strip())
    section += nodes.literal_block(text=example.strip(), language="sh")

    groups: dict[str, list[Any]] = {"Arguments": []}
    for option in command.params:
        if not option.hidden:
            groups.setdefault(option.rich_help_panel or "Arguments", []).append(option)
    for heading, options in groups.items():
        section += nodes.rubric(text=heading)
        section += nodes.definition_list("", *map(_entry, options))
    return section


def _entry(option: Any) -> nodes.definition_list_item:
    flags = [flag for flag in option.opts if flag.startswith("--")]
    usage = " ".join([*flags, option.metavar or ""]).strip()
    term = nodes.term("", "", nodes.literal(text=usage))
    return nodes.definition_list_item("", term, nodes.definition("", nodes.paragraph(text=option.help)))


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the directive."""
    app.add_directive("command-options", CommandOptions)
    return {"parallel_read_safe": True}
