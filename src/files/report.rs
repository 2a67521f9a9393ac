//! Reports: tables for people, JSON for programs.

use std::io::{self, Write};

use comfy_table::{CellAlignment, Table, presets};
use serde::Serialize;

/// The value of `-o`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For people
    #[default]
    Table,
    /// For programs
    Json,
}

impl Format {
    /// Writes `report` to standard output: its `Display` form as the table, or its `Serialize` form as JSON.
    pub fn print(self, report: &(impl Serialize + std::fmt::Display)) -> io::Result<()> {
        let text = match self {
            Self::Table => report.to_string(),
            Self::Json => serde_json::to_string_pretty(report)?,
        };
        writeln!(io::stdout().lock(), "{}", text.trim_end())
    }
}

/// Lays out `rows` under `header`. Columns of numbers are set flush right.
pub fn table<Row>(header: &[&str], rows: impl IntoIterator<Item = Row>) -> String
where
    Row: IntoIterator<Item = String>,
{
    let rows: Vec<Vec<_>> = rows.into_iter().map(|row| row.into_iter().map(printable).collect()).collect();
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header).add_rows(rows.clone());
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if rows.iter().filter_map(|row| row.get(index)).all(|cell| is_figure(cell)) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

/// A probability as a percentage with three significant digits: `0.998%`.
pub fn percent(probability: f64) -> String {
    let percent = probability * 100.0;
    match percent.abs() {
        0.0 => "0%".to_owned(),
        size if size < 0.0001 => "<0.0001%".to_owned(),
        // From 0.9995 up, it is written as 1.00.
        size => format!("{percent:.*}%", (2.0 - (size / 0.9995).log10().floor()).clamp(0.0, 4.0) as usize),
    }
}

fn is_figure(cell: &str) -> bool {
    cell.chars().all(|c| c.is_ascii_digit() || ".,%$<+-e ".contains(c))
}

/// Names come from users' files, and must not drive the terminal.
fn printable(cell: String) -> String {
    if cell.contains(char::is_control) { cell.escape_debug().to_string() } else { cell }
}
