//! Numbers as spreadsheets write them around the world: `1,5`, `1.234,5`, `1 234.5`.

use std::borrow::Cow;

/// Between thousands, these can mean nothing else.
const SPACERS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

/// What a file puts before decimals. It decides `1,200` and `1.200`; every other number speaks for itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DecimalMark {
    Point,
    Comma,
    /// Nothing shows which. A point is then taken as programs write it, and a comma is not guessed at.
    Unknown,
}

/// A number that could be read in two ways.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the comma could mark decimals or thousands; write it like 1.2 or 1200")]
pub(super) struct Ambiguous;

impl DecimalMark {
    /// The mark that `cells` use, or `usual` if none shows it.
    pub fn of<'a>(cells: impl IntoIterator<Item = &'a str>, usual: Self) -> Self {
        let (mut point, mut comma) = (false, false);
        for cell in cells {
            let (_, digits, unit) = split(cell);
            if unit.contains(|c: char| c.is_ascii_digit()) && !unit.starts_with(['e', 'E']) {
                continue; // A date or a time.
            }
            match (plain(digits, '.'), plain(digits, ',')) {
                (Some(_), None) => point = true,
                (None, Some(_)) => comma = true,
                _ => {}
            }
        }
        match (point, comma) {
            (true, false) => Self::Point,
            (false, true) => Self::Comma,
            (true, true) => Self::Unknown,
            (false, false) => usual,
        }
    }

    /// `cell` with its number as Rust and Kubernetes write it, and its unit kept. Other text comes back as it is.
    pub fn normalise(self, cell: &str) -> Result<Cow<'_, str>, Ambiguous> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || (byte == b'.' && self != Self::Comma);
        if cell.bytes().all(is_plain) {
            return Ok(cell.into());
        }
        let (sign, digits, unit) = split(cell);
        let number = match (plain(digits, '.'), plain(digits, ','), self) {
            (None, None, _) => return Ok(cell.into()),
            (Some(_), Some(_), Self::Unknown) if digits.contains(',') => return Err(Ambiguous),
            (Some(_), Some(number), Self::Comma) | (None, Some(number), _) | (Some(number), _, _) => number,
        };
        Ok(format!("{sign}{number}{unit}").into())
    }
}

/// The sign, the digits with their marks, and what follows.
fn split(cell: &str) -> (&str, &str, &str) {
    let (sign, rest) = cell.split_at(usize::from(cell.starts_with(['+', '-'])));
    let unit = rest.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.' || c == ',' || SPACERS.contains(&c));
    (sign, rest[..rest.len() - unit.len()].trim_end(), unit)
}

/// `digits` with a decimal point and no grouping, if it is a number when `mark` stands before decimals.
fn plain(digits: &str, mark: char) -> Option<String> {
    let (whole, decimals) = digits.split_once(mark).unwrap_or((digits, ""));
    let groups: Vec<_> = whole.split(|c: char| !c.is_ascii_digit()).collect();
    let well_grouped = match groups[..] {
        [only] => only.len() + decimals.len() > 0,
        [first, ref rest @ ..] => {
            (1..=3).contains(&first.len()) && !first.starts_with('0') && rest.iter().all(|group| group.len() == 3)
        }
        [] => false,
    };
    let point = if decimals.is_empty() { "" } else { "." };
    (well_grouped && decimals.bytes().all(|byte| byte.is_ascii_digit()))
        .then(|| format!("{}{point}{decimals}", groups.concat()))
}
