"""A site's roads over their source, as an SVG that needs nothing else. North is up."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from itertools import cycle

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_tools.maps.carriageways import Carriageway
from wayside_tools.maps.geometry import (
    Plane,
    along_m,
    bearings_deg,
    directions,
    interpolate,
    resample,
    simplify,
    sizes_m,
)
from wayside_tools.maps.lines import Sketch, printable

# All sizes are in pixels.
_WIDTH, _MAX_MAP_HEIGHT, _MARGIN, _HEADER, _ROW = 1000, 620, 80, 56, 22
# Roads side by side are each drawn this far outwards, so that they can be told apart at any scale.
_SIDE = 3.0
# Closer than this, two roads share a line.
_COINCIDENT = 0.2
_MARK_SPACING = 110
# Enough to show where traffic was, in a file of some 200 kB.
_MAX_DOTS = 15_000
_MAX_LEGEND_CHARS, _MAX_LABEL_CHARS = 140, 36
# Okabe and Ito's colours, which stay apart for the colour-blind.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_HALO = 'stroke="#fff" stroke-width="3" paint-order="stroke"'


class _View:
    def __init__(self, points: Floats) -> None:
        self._plane = Plane(points)
        xy_m = self._plane.metres(points)
        self._middle_m, size_m = (xy_m.min(0) + xy_m.max(0)) / 2, np.maximum(np.ptp(xy_m, axis=0), 1.0)
        self.per_m = float(((np.array([_WIDTH, _MAX_MAP_HEIGHT]) - 2 * _MARGIN) / size_m).min())
        self.height = round(size_m[1] * self.per_m) + 2 * _MARGIN

    def pixels(self, points: Floats) -> Floats:
        centred = (self._plane.metres(points) - self._middle_m) * (self.per_m, -self.per_m)
        pixels: Floats = centred + np.array([_WIDTH / 2, self.height / 2])
        return pixels

    def shows(self, pixels: Floats) -> Bools:
        x, y = pixels.T
        shown: Bools = (x >= 0) & (x <= _WIDTH) & (y >= 0) & (y <= self.height)
        return shown


def draw_site(name: str, carriageways: Sequence[Carriageway], sketch: Sketch) -> str:
    view = _View(np.vstack([one.road.centerline for one in carriageways]))
    height = _HEADER + view.height + _ROW * (len(carriageways) + 1)
    lat, lon = carriageways[0].road.centerline[0]
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}" font-family="sans-serif" font-size="13" fill="#222">',
        f"<title>{escape(printable(name))}</title>",
        '<rect width="100%" height="100%" fill="#fff"/>',
        _text(16, 26, name, 'font-size="18" font-weight="bold"'),
        _text(16, 46, f"From {sketch.kind}, in grey. Each road starts at its dot. "
              f"The first is at latitude {lat:.5f}, longitude {lon:.5f}.", 'fill="#555"'),
        f'<svg y="{_HEADER}" width="{_WIDTH}" height="{view.height}">',
        f'<rect width="{_WIDTH}" height="{view.height}" fill="#f7f7f4"/>',
        *_backdrop(sketch, view),
    ]  # fmt: skip
    labels: list[Floats] = []
    lines = [view.pixels(np.array(one.road.centerline)) for one in carriageways]
    for one, line, colour in zip(carriageways, lines, cycle(_COLOURS)):
        shift = _outwards(line, [other for other in lines if other is not line])
        parts += _road(one, line, shift, colour, view, labels)
    parts += [*_scale(view), "</svg>"]
    for row, (one, colour) in enumerate(zip(carriageways, cycle(_COLOURS)), 1):
        y = _HEADER + view.height + _ROW * row
        parts.append(f'<path d="M16 {y - 4}h24" stroke="{colour}" stroke-width="4"/>')
        parts.append(_text(48, y, _fit(str(one), _MAX_LEGEND_CHARS)))
    return "\n".join([*parts, "</svg>", ""])


def _backdrop(sketch: Sketch, view: _View) -> Iterator[str]:
    lines = (view.pixels(line.points) for line in sketch.lines)
    paths = (
        _path(line[simplify(line, 0.5)])
        for line in lines
        if (line.max(0) >= 0).all() and (line.min(0) <= (_WIDTH, view.height)).all()
    )
    pixels = view.pixels(sketch.fixes[:: len(sketch.fixes) // (10 * _MAX_DOTS) + 1])
    dots = np.unique(pixels[view.shows(pixels)].round(), axis=0)
    yield '<g fill="none" stroke="#c4c4c4" stroke-linecap="round" stroke-linejoin="round">'
    if len(dots):
        dotted = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in dots[:: len(dots) // _MAX_DOTS + 1])
        yield f'<path stroke-width="3" d="{dotted}"/>'
    else:
        yield f'<path stroke-width="2" d="{"".join(paths)}"/>'
    yield "</g>"


def _outwards(line: Floats, others: list[Floats]) -> float:
    """How far to its right a road is drawn: away from its neighbour, whichever side the country drives on."""
    before, middle, after = interpolate(line, along_m(line)[-1] / 2 + np.array([-_SIDE, 0, _SIDE]))
    offsets = np.vstack([np.full((1, 2), _WIDTH), *(resample(other, 0.5) - middle for other in others)])
    nearest = offsets[sizes_m(offsets).argmin()]
    if sizes_m(nearest) > _MARGIN:
        return 0.0
    return -_SIDE if nearest @ _right(after - before) > _COINCIDENT else _SIDE


def _road(
    one: Carriageway, line: Floats, shift: float, colour: str, view: _View, labels: list[Floats]
) -> Iterator[str]:
    length = along_m(line)[-1]
    even = resample(line, _SIDE)
    beside = even + shift * _right(np.gradient(even, axis=0))
    yield f'<g fill="{colour}">'
    outline = _path(beside[simplify(beside, 0.2)])
    yield f'<path d="{outline}" fill="none" stroke="{colour}" stroke-width="2.5"/>'
    side = -1 if shift < 0 else 1
    step_m = _round_number(2 * _MARK_SPACING / view.per_m)
    # Marks and arrows take turns, and a road too short for both has an arrow in its middle.
    halves_m = np.arange(0, one.length_m, min(step_m, one.length_m) / 2)
    at = halves_m * length / one.length_m
    forward = interpolate(line, at + _SIDE) - interpolate(line, at - _SIDE)
    for index, (centre, right) in enumerate(zip(interpolate(line, at), _right(forward), strict=True)):
        x, y = centre + shift * right
        angle_deg = math.degrees(math.atan2(-right[0], right[1]))
        turned = f'transform="translate({x:.1f} {y:.1f}) rotate({angle_deg:.0f})"'
        if index % 2:
            yield f'<path class="arrow" d="M8 0L-6 6L-3 0L-6-6z" {turned}/>'
            continue
        yield f'<path d="M0 0v{9 * side}" stroke="{colour}" stroke-width="2" {turned}/>'
        text = _distance(halves_m[index]) if index else _fit(one.road.id, _MAX_LABEL_CHARS)
        # About half of the text's width and height.
        half = np.array([3.6 * len(text), 7.0])
        label = centre + side * right * (16 + np.abs(right) @ half)
        label = np.clip(label, half + 4, np.array([_WIDTH, view.height]) - half - 4)
        if not any((np.abs(label - other[:2]) < half + other[2:]).all() for other in labels):
            labels.append(np.append(label, half))
            weight = "" if index else ' font-weight="bold"'
            yield _text(label[0], label[1] + 4, text, f'text-anchor="middle" font-size="12" {_HALO}{weight}')
    yield f'<circle cx="{beside[0, 0]:.1f}" cy="{beside[0, 1]:.1f}" r="4.5"/></g>'


def _scale(view: _View) -> Iterator[str]:
    length_m, y = _round_number(160 / view.per_m), view.height - 14
    length = length_m * view.per_m
    yield f'<path d="M16 {y - 6}v6h{length:.1f}v-6" fill="none" stroke="#222" stroke-width="1.5"/>'
    yield _text(24 + length, y, _distance(length_m), _HALO)
    yield f'<path d="M{_WIDTH - 24} 12l6 18l-6-4l-6 4z"/>'
    yield _text(_WIDTH - 24, 44, "N", 'text-anchor="middle"')


def _right(forward: Floats) -> Floats:
    """Unit vectors to the right of travel, on a page whose y runs down."""
    return directions(bearings_deg(forward) - 90)


def _round_number(most: float) -> float:
    power = 10.0 ** math.floor(math.log10(most))
    return max(factor * power for factor in (1, 2, 5) if factor == 1 or factor * power <= most)


def _distance(length_m: float) -> str:
    return f"{length_m:g} m" if length_m < 1000 else f"{length_m / 1000:g} km"


def _fit(text: str, chars: int) -> str:
    return text if len(text) <= chars else f"{text[: chars // 2]}…{text[-chars // 2 :]}"


def _path(pixels: Floats) -> str:
    return "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in pixels.tolist())


def _text(x: float, y: float, text: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {attributes}>{escape(printable(text))}</text>'
