"""What MkDocs adds to docs/: the pages made from the code, and the files linked from outside this folder."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from pygments.formatters import HtmlFormatter
from typer.testing import CliRunner

import streamvol as sv
from streamvol.cli.main import COMMANDS, build_app

ROOT = Path(__file__).parents[1]
_STYLE = """
.wy-nav-content { max-width: 1000px; }
.rst-content table.docutils td, .rst-content table.docutils td code { white-space: normal; }
.rst-content code { color: inherit; }
"""
_LINKED_FROM_DOCS = re.compile(r"\]\(\.\./([^)#]+)")


def _commands() -> str:
    app, page = build_app(COMMANDS), "# Commands and flags\n"
    for name in sorted(COMMANDS):
        shown = CliRunner().invoke(app, [name, "--help"], prog_name="streamvol", catch_exceptions=False)
        page += f"\n## {name}\n\n```text\n{shown.output}```\n"
    return page


def _api() -> str:
    names = sorted(sv.__all__, key=lambda name: (name[0].isupper(), name))
    return "# Python API\n\nAfter `import streamvol as sv`, each of these is `sv.NAME`.\n" + "".join(
        f"\n::: streamvol.{name}\n" for name in names
    )


def on_files(files: Files, config: MkDocsConfig) -> Files:
    outside = {"README.md", "CHANGELOG.md", "CONTRIBUTING.md", "LICENSE"}
    for page in files.documentation_pages():
        outside.update(_LINKED_FROM_DOCS.findall(page.content_string))
    for path in sorted(outside):
        files.append(File.generated(config, path, abs_src_path=str(ROOT / path)))
    files.append(File.generated(config, "commands.md", content=_commands()))
    files.append(File.generated(config, "api.md", content=_api()))
    style = _STYLE + HtmlFormatter().get_style_defs(".highlight")
    files.append(File.generated(config, "manual.css", content=style))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """On the site, the repository's top folder and docs/ are one."""
    return re.sub(r"\]\((\.\./|docs/)", "](", markdown)
