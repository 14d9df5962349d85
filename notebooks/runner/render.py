"""Writes an executed notebook as Markdown, for reading without Jupyter.

The copy has no time stamps, progress bars or paths of this machine, so a rerun gives the same
bytes. A figure that `save_figure` wrote is linked, and any other goes in a folder beside the copy.
"""

import base64
import os
import re
import shutil
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from paper import paths

_WIDGET = "application/vnd.jupyter.widget-view+json"
_WIDTH = 110


def write_markdown(notebook: Any, changed: Mapping[str, Any], target: Path) -> None:
    """`changed` are the parameters that differed from their cell. They are listed below it."""
    shutil.rmtree(target.with_suffix(""), ignore_errors=True)
    source = f"{target.stem}.py"
    blocks = [f"*The pipeline made this page by running [{source}](../{source}).*"]
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        if cell.cell_type == "markdown":
            blocks.append(_fence_equations(cell.source))
        elif cell.cell_type == "code" and "injected-parameters" not in tags:
            if code := _without_prose(cell.source):
                blocks.append(f"```python\n{code}\n```")
            for output in _outputs(cell.outputs):
                blocks.append(_as_markdown(output, target))
            if "parameters" in tags and changed:
                values = ", ".join(f"`{name} = {value!r}`" for name, value in changed.items())
                blocks.append(f"In this run, {values}.")
    text = "\n\n".join(block for block in blocks if block)
    paths.prepared(target).write_text(f"{text}\n", encoding="utf-8", newline="\n")


def _outputs(outputs: list[Any]) -> Iterator[Any]:
    """A cell's outputs, without widgets, which need a kernel."""
    printed = ""  # how the kernel splits printed text into messages depends on timing
    for output in outputs:
        if output["output_type"] == "stream":
            if output["name"] == "stdout":
                printed += output["text"]
            continue
        if printed:
            yield {"data": {"text/plain": printed}}
            printed = ""
        if _WIDGET not in output["data"]:
            yield output
    if printed:
        yield {"data": {"text/plain": printed}}


def _as_markdown(output: Any, target: Path) -> str:
    data = output["data"]
    if "image/png" in data:
        picture = _picture_file(output, target.with_suffix(""))
        link = Path(os.path.relpath(picture, target.parent)).as_posix()
        return f"![{picture.stem}]({link})"
    if "text/markdown" in data:
        return data["text/markdown"].strip()
    text = data.get("text/plain", "").rstrip()
    if not text or re.fullmatch(r"\[?<.*>\]?", text, re.DOTALL):  # an object, and its address
        return ""
    lines = (textwrap.fill(line, _WIDTH, subsequent_indent="  ") for line in text.splitlines())
    return "\n".join(["```text", *lines, "```"])


def _picture_file(output: Any, folder: Path) -> Path:
    if saved := output.get("metadata", {}).get("image/png", {}).get("saved_as"):
        return paths.figures() / saved
    path = paths.prepared(folder / f"figure{len(list(folder.glob('*.png'))) + 1}.png")
    path.write_bytes(base64.b64decode(output["data"]["image/png"]))
    return path


def _without_prose(code: str) -> str:
    """A cell without the `say(...)` that ends it, because the finished sentences follow."""
    return re.split(r"^say\(", code, maxsplit=1, flags=re.MULTILINE)[0].strip()


def _fence_equations(text: str) -> str:
    """Between $$ signs, Markdown would take the backslash of a thin space for an escape."""
    return re.sub(r"\$\$\s*(.*?)\s*\$\$", r"```math\n\1\n```", text, flags=re.DOTALL)
