"""The output that a page of the manual shows, beside what was really printed.

A page may show any part of the output, wrap its lines anew, and leave words out where it has "...".
"""

import re

NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?"
# The digits of dates, times and names are text.
FIGURE = re.compile(rf"(?<![\w.:/-]){NUMBER}(?![\w:/-]|\.\d)")
GAP = re.compile(r"(\s*\.\.\.\s*)")
# Another release of a solver may choose another of several plans that are almost equally cheap.
TOLERANCE = 0.02
# Which vehicles take a full transformer's cheap hours costs nothing, and moves the worst line's loading by a tenth.
TOLERANCE_OF_GRID_AWARE_LOADINGS = 0.2


def agrees(shown, printed):
    """Whether the words are the same, and the figures nearly so."""
    return any(_has_close_figures(shown, part) for part in _parts_like(shown, printed))


def refreshed(shown, printed):
    """The same part of the output as it is now. If its words have changed, all of the output."""
    parts = _parts_like(shown, printed)
    close = [part for part in parts if _has_close_figures(shown, part)]
    return [*close, *parts, printed][0]


def _parts_like(shown, printed):
    """Each part of the output that has the shown words, with the same gaps."""
    pieces = GAP.split(shown.strip())
    gaps = [*pieces[1::2], ""]
    pattern = ".*?".join(f"({_with_any_figures(piece)})" for piece in pieces[::2])
    parts = []
    # A table's first line keeps its indent.
    for found in re.finditer(rf"(^ *)?(?<!\S){pattern}(?!\S)", printed, re.DOTALL | re.MULTILINE):
        indent, *now = found.groups("")
        text = indent + "".join(piece + gap for piece, gap in zip(now, gaps, strict=True))
        is_only_wrapped_anew = text.split() == shown.split()
        parts.append(shown if is_only_wrapped_anew else re.sub(r" +\n", "\n", text + "\n"))
    return parts


def _with_any_figures(text):
    words = [NUMBER.join(map(re.escape, FIGURE.split(word))) for word in text.split()]
    return r"\s+".join(words)


def _has_close_figures(shown, now):
    pairs = zip(FIGURE.finditer(shown), FIGURE.findall(now), strict=True)
    return all(abs(_value(new) - _value(old[0])) <= _allowed_difference(old) for old, new in pairs)


def _value(figure):
    return float(figure.replace(",", ""))


def _allowed_difference(figure):
    """For a shown figure's match. A last decimal may be rounded the other way, but a small count is exact."""
    line_so_far = figure.string[: figure.start()].rpartition("\n")[2]
    is_percent = figure.string.startswith("%", figure.end())
    # In the table of a run, the loadings follow the voltages.
    is_loading = is_percent and " pu " in line_so_far
    share = TOLERANCE_OF_GRID_AWARE_LOADINGS if is_loading and line_so_far.startswith("grid-aware  ") else TOLERANCE
    decimals = len(figure[0].partition(".")[2])
    rounding = 1.5 * 10**-decimals if decimals else 0
    return max(share * abs(_value(figure[0])), rounding)
