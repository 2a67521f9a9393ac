//! The style, and the drawing.

use std::f64::consts::TAU;

use plotters::coord::Shift;
use plotters::coord::ranged1d::Ranged;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::{Figure, Guideline, Panel, Point};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

const WIDTH: u32 = 960;
const HEADING_HEIGHT: u32 = 60;
const LEGEND_ROW_HEIGHT: u32 = 22;
const INK: RGBColor = RGBColor(0x24, 0x29, 0x2f);
const FAINT_INK: RGBColor = RGBColor(0x65, 0x6d, 0x76);
const GRID: RGBColor = RGBColor(0xe6, 0xe8, 0xeb);

/// Okabe and Ito's colours, which colour-blind readers can tell apart, then three more.
const COLOURS: [RGBColor; 10] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x00, 0x00, 0x00),
    RGBColor(0x88, 0x22, 0x55),
    RGBColor(0x99, 0x99, 0x33),
    RGBColor(0x88, 0x88, 0x88),
];

/// Markers as regular polygons: how many corners, and how far round the first one is.
const MARKERS: [(u32, f64); 5] = [(12, 0.0), (4, 0.125), (3, 0.75), (4, 0.0), (3, 0.25)];

pub(super) fn figure(figure: &Figure) -> Drawn<String> {
    let mut names = Vec::new();
    for series in figure.panels.iter().flat_map(|panel| &panel.series) {
        if !names.contains(&series.name.as_str()) {
            names.push(&series.name);
        }
    }
    let columns = figure.columns.max(1);
    let rows = figure.panels.len().div_ceil(columns).max(1);
    let grid_height = rows as u32 * if figure.panels.len() == 1 { 460 } else { 300 };
    let entry_width = names.iter().map(|name| 56 + 7 * name.chars().count() as u32).max().unwrap_or(WIDTH);
    let entries_per_row = ((WIDTH - 60) / entry_width).max(1);
    let legend_height = (names.len() as u32).div_ceil(entries_per_row) * LEGEND_ROW_HEIGHT + 12;

    let mut svg = String::new();
    {
        let size = (WIDTH, HEADING_HEIGHT + grid_height + legend_height);
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        page.draw_text(&text(&figure.title), &font(22, &INK), (16, 14))?;
        page.draw_text(&text(&figure.subtitle), &font(15, &FAINT_INK), (16, 39))?;
        let (grid, legend) = page.margin(HEADING_HEIGHT, 0, 0, 0).split_vertically(grid_height);
        for (area, panel) in grid.split_evenly((rows, columns)).iter().zip(&figure.panels) {
            draw_panel(area, panel, &names)?;
        }
        for (index, name) in (0..).zip(&names) {
            let x = 60 + index % entries_per_row * entry_width;
            let y = 12 + index / entries_per_row * LEGEND_ROW_HEIGHT;
            draw_legend_entry(&legend, name, Look(index as usize), (x as i32, y as i32))?;
        }
        page.present()?;
    }
    Ok(svg)
}

fn draw_panel(area: &Area, panel: &Panel, names: &[&str]) -> Drawn {
    let (mut xs, mut ys) = (Vec::new(), Vec::new());
    for point in panel.series.iter().flat_map(|series| &series.points) {
        xs.push(point.x);
        ys.extend(point.spread.into_iter().flat_map(<[f64; 2]>::from).chain([point.y]));
    }
    for rule in &panel.rules {
        match rule {
            Guideline::Vertical(x, _) => xs.push(*x),
            Guideline::Horizontal(y, _) => ys.push(*y),
        }
    }
    let (x, y) = (panel.x.spanning(xs), panel.y.spanning(ys));
    let (across, up) = (x.range(), y.range());

    area.draw_text(&text(&panel.title), &font(17, &INK), (76, 8))?;
    let mut builder = ChartBuilder::on(area);
    builder.margin(8).margin_top(28).margin_right(18).x_label_area_size(42).y_label_area_size(68);
    let mut chart = builder.build_cartesian_2d(x, y)?;
    let mut mesh = chart.configure_mesh();
    mesh.bold_line_style(GRID).axis_style(FAINT_INK).label_style(font(14, &INK)).axis_desc_style(font(15, &FAINT_INK));
    mesh.x_labels(10).y_labels(8).x_desc(text(&panel.x.label)).y_desc(text(&panel.y.label)).draw()?;

    for rule in &panel.rules {
        let (from, to, label, anchor, offset) = match rule {
            Guideline::Vertical(x, label) => ((*x, up.start), (*x, up.end), label, (HPos::Left, VPos::Top), (5, 2)),
            Guideline::Horizontal(y, label) => {
                ((across.start, *y), (across.end, *y), label, (HPos::Right, VPos::Bottom), (-2, -1))
            }
        };
        chart.draw_series(DashedLineSeries::new([from, to], 5, 4, FAINT_INK.into()))?;
        let style = font(14, &FAINT_INK).pos(Pos::new(anchor.0, anchor.1));
        chart.draw_series([EmptyElement::at(to) + Text::new(text(label), offset, style)])?;
    }
    for series in &panel.series {
        let look = Look(names.iter().position(|name| *name == series.name).unwrap_or_default());
        let points: Vec<&Point> = series.points.iter().filter(|point| (point.x + point.y).is_finite()).collect();
        chart.draw_series(LineSeries::new(points.iter().map(|point| (point.x, point.y)), look.line()))?;
        for point in points {
            let bar = point.spread.map(|(low, high)| PathElement::new([(point.x, low), (point.x, high)], look.line()));
            chart.draw_series(bar)?;
            let radius = if point.marked { 9.0 } else { 4.5 };
            chart.draw_series([EmptyElement::at((point.x, point.y)) + look.marker((0, 0), radius)])?;
        }
    }
    Ok(())
}

fn draw_legend_entry(area: &Area, name: &str, look: Look, (x, y): (i32, i32)) -> Drawn {
    area.draw(&PathElement::new([(x, y), (x + 26, y)], look.line()))?;
    area.draw(&look.marker((x + 13, y), 4.5))?;
    area.draw_text(&text(name), &font(15, &INK).pos(Pos::new(HPos::Left, VPos::Center)), (x + 33, y))
}

/// The colour and marker of the series with this place in the legend.
#[derive(Clone, Copy)]
struct Look(usize);

impl Look {
    fn colour(self) -> RGBColor {
        COLOURS[self.0 % COLOURS.len()]
    }

    fn line(self) -> ShapeStyle {
        self.colour().mix(0.8).stroke_width(2)
    }

    fn marker(self, (x, y): (i32, i32), radius: f64) -> Polygon<(i32, i32)> {
        let (corners, turn) = MARKERS[(self.0 + self.0 / COLOURS.len()) % MARKERS.len()];
        // With fewer corners, a marker needs to reach further to look as large.
        let radius = radius * (1.0 + 3.0 / f64::from(corners * corners));
        let corner = |index| {
            let (sin, cos) = (TAU * (turn + f64::from(index) / f64::from(corners))).sin_cos();
            (x + (radius * cos).round() as i32, y + (radius * sin).round() as i32)
        };
        Polygon::new((0..corners).map(corner).collect::<Vec<_>>(), self.colour().filled())
    }
}

fn font(size: u32, colour: &RGBColor) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(colour)
}

/// plotters escapes markup, but XML has no way to write a control character.
pub(super) fn text(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}
