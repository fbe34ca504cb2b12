"""One HTML file that works offline, and its figures as files for papers."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from flexagg.report import figure_style
from flexagg.report.matplotlib_settings import report_style
from flexagg.report.phrases import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE = "report.html"
FIGURES = "figures"


class Picture(NamedTuple):
    """A figure's file name, and how to draw it at a width in inches.

    A template shows the pictures of a `section` together. One without a section is only saved.
    """

    name: str
    draw: Callable[[float], Figure]
    section: str = ""
    title: str = ""
    caption: str = ""


class _ShownPicture(NamedTuple):
    """A picture as a template gets it. `wide` and `narrow` are addresses that hold the drawings themselves."""

    section: str
    title: str
    caption: str
    wide: str
    narrow: str


def pictures_of_strategies(
    name: str,
    draw: Callable[[Sequence[str], float], Figure],
    strategies: Sequence[str],
    *,
    section: str = "",
    title: str = "",
    caption: str | Callable[[Sequence[str]], str] = "",
) -> list[Picture]:
    """A picture of the strategies: several if they are too many for one, and none if there are none.

    `draw` gets the strategies of one picture, and so does a `caption` that is a function.
    """
    groups = figure_style.readable_groups(strategies)
    return [
        Picture(
            name=name + ending,
            draw=partial(draw, group),
            section=section,
            title=f"{title}: {listed(group)}" if len(groups) > 1 else title,
            caption=caption if isinstance(caption, str) else caption(group),
        )
        for ending, group in groups.items()
    ]


def write_page(folder: Path, template: str, pictures: Iterable[Picture], values: Mapping[str, object]) -> None:
    """Write report.html from a template and its values, and save the pictures in figures/."""
    shown = _draw_pictures(pictures, folder / FIGURES)
    page = filled_template(template, {**values, "pictures": shown})
    (folder / PAGE).write_text(page, encoding="utf-8")


def filled_template(template: str, values: Mapping[str, object]) -> str:
    """The template's HTML, in which all values are escaped."""
    environment = Environment(
        loader=PackageLoader("flexagg.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template(template).render(values)


def _draw_pictures(pictures: Iterable[Picture], folder: Path) -> list[_ShownPicture]:
    """Save each picture as SVG and PDF. Returns those that the page shows."""
    from flexagg.report.pdf_file import save_pdf

    folder.mkdir()
    shown = []
    with report_style():
        for picture in pictures:
            wide = figure_style.lay_out(picture.draw(figure_style.WIDE_INCHES))
            wide_svg = _svg(wide)
            (folder / f"{picture.name}.svg").write_bytes(wide_svg)
            save_pdf(wide, folder / f"{picture.name}.pdf")
            if picture.section:
                shown.append(_for_the_page(picture, wide_svg))
    return shown


def _for_the_page(picture: Picture, wide_svg: bytes) -> _ShownPicture:
    narrow = figure_style.lay_out(picture.draw(figure_style.NARROW_INCHES))
    return _ShownPicture(
        section=picture.section,
        title=picture.title,
        caption=picture.caption,
        wide=_embedded(wide_svg),
        narrow=_embedded(_svg(narrow)),
    )


def _svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    # Without a date, the same result gives the same file.
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return buffer.getvalue()


def _embedded(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
