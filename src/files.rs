//! Users' files in; tables, JSON, plots and progress out.

pub mod input;
pub mod plot;
pub mod progress;
pub mod report;

/// How much of a user's text a message repeats.
const SHOWN_LENGTH: usize = 60;

/// As much of a user's text as a message should repeat.
pub fn shortened(text: &str) -> String {
    match text.char_indices().nth(SHOWN_LENGTH) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// A user's text for a message: in quotes, short, and unable to drive the terminal.
pub fn quoted(text: &str) -> String {
    format!("{:?}", shortened(text))
}
