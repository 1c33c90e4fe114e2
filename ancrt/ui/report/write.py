"""Writes a folder's report, and its figures if they are wanted as files."""

import os
from collections.abc import Sequence
from pathlib import Path

from ancrt.comparisons.comparison import is_comparison, open_comparison
from ancrt.errors import InputError
from ancrt.readers.saved import replacing
from ancrt.runs.run_folder import open_run
from ancrt.ui.report.comparison_page import comparison_page
from ancrt.ui.report.gallery import Gallery, house_style
from ancrt.ui.report.run_page import run_page

PAGE = "report.html"


def write_report(folder: Path, out: Path | None = None, formats: Sequence[str] = ()) -> list[Path]:
    """Return the page's path, then each figure's. `out` is an HTML file or a folder for one."""
    page = _page_path(out) if out else folder / PAGE
    gallery = Gallery(formats)
    with house_style():
        if is_comparison(folder):
            html = comparison_page(open_comparison(folder), gallery)
        else:
            html = run_page(open_run(folder), gallery)
    figures = page.with_name(f"{page.stem}-figures")
    files = {page: html.encode()} | {figures / name: data for name, data in gallery.files.items()}
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(content)
        except OSError as error:
            raise InputError(
                f"{path} cannot be written: {error.strerror}. Choose another --out."
            ) from None
    return list(files)


def _page_path(place: Path) -> Path:
    if os.path.isdir(place) or not place.suffix:
        return place / PAGE
    if place.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"--out {place} does not end in .html. For PNG or PDF figures, use --figures."
        )
    return place
