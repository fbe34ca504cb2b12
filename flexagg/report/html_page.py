"""One HTML file that works offline, and its figures as files for papers."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from flexagg.report import figure_style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE, FIGURES = "report.html", "figures"


class Picture(NamedTuple):
    """A figure's file name, and how to draw it at a width in inches. One without a `section` is only saved."""

    name: str
    draw: Callable[[float], Figure]
    section: str = ""
    title: str = ""
    caption: str = ""


def write_page(folder: Path, template: str, pictures: Iterable[Picture], **values: Any) -> None:
    import matplotlib.style

    from flexagg.report.pdf_files import save_pdf

    (folder / FIGURES).mkdir()
    shown = []
    with matplotlib.style.context(["default", figure_style.SETTINGS]), warnings.catch_warnings():
        # The browser sets the letters that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for picture in pictures:
            figure = figure_style.lay_out(picture.draw(figure_style.WIDE_INCHES))
            path = folder / FIGURES / picture.name
            Path(f"{path}.svg").write_bytes(wide := _svg(figure))
            save_pdf(figure, Path(f"{path}.pdf"))
            if picture.section:
                narrow = _svg(figure_style.lay_out(picture.draw(figure_style.NARROW_INCHES)))
                shown.append(picture._asdict() | {"wide": _embedded(wide), "narrow": _embedded(narrow)})
    loader = PackageLoader("flexagg.report")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    (folder / PAGE).write_text(environment.get_template(template).render(pictures=shown, **values), encoding="utf-8")


def _svg(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    return buffer.getvalue()


def _embedded(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
