//! How one curve of a plot differs from the next: in colour, in its marker and in its dashes, so
//! that a plot still reads in black and white.

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;
pub(super) type Pixel = (i32, i32);

/// Okabe and Ito's colours, which colour-blind readers can tell apart, and three darker ones.
const COLOURS: [u32; 10] = [
    0x000000, 0x0072b2, 0xd55e00, 0x009e73, 0xcc79a7, 0xe69f00, 0x56b4e9, 0x888888, 0x882255,
    0x999933,
];

/// The corners of each marker around its centre. The first, which has none, is a circle.
const MARKERS: [&[Pixel]; 5] = [
    &[],
    &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
    &[(0, -6), (6, 4), (-6, 4)],
    &[(0, -7), (5, 0), (0, 7), (-5, 0)],
    &[(0, 6), (6, -4), (-6, -4)],
];

/// The lengths of a dash and of the gap after it, in pixels.
const DASHES: [Option<(i32, i32)>; 3] = [None, Some((10, 5)), Some((2, 4))];

/// The style of the curve with this number. The first 30 all differ in marker or dashes.
#[derive(Clone, Copy)]
pub(super) struct CurveStyle(pub usize);

impl CurveStyle {
    pub fn colour(self) -> RGBColor {
        let [_, red, green, blue] = COLOURS[self.0 % COLOURS.len()].to_be_bytes();
        RGBColor(red, green, blue)
    }

    pub fn draw_line(self, area: &Area<'_>, points: &[Pixel]) -> Drawn {
        let (stroke, points) = (self.colour().stroke_width(2), points.to_vec());
        match DASHES[self.0 % DASHES.len()] {
            None => area.draw(&PathElement::new(points, stroke)),
            Some((dash, gap)) => area.draw(&DashedPathElement::new(points, dash, gap, stroke)),
        }
    }

    /// The first five markers are hollow, so that one curve shows through another.
    pub fn draw_marker(self, area: &Area<'_>, (x, y): Pixel) -> Drawn {
        let is_filled = self.0 / MARKERS.len() % 2 == 1;
        let style = ShapeStyle {
            filled: is_filled,
            ..self.colour().stroke_width(2)
        };
        let corners = MARKERS[self.0 % MARKERS.len()];
        let outline = corners.iter().map(|corner| (x + corner.0, y + corner.1));
        if corners.is_empty() {
            area.draw(&Circle::new((x, y), 5, style))
        } else if is_filled {
            area.draw(&Polygon::new(Vec::from_iter(outline), style))
        } else {
            // Going round to the second corner again closes the first one's joint.
            let closed = outline.cycle().take(corners.len() + 2);
            area.draw(&PathElement::new(Vec::from_iter(closed), style))
        }
    }
}
