//! JSON and YAML, told apart by their content.

use serde::de::DeserializeOwned;

use super::{
    InputError, Source,
    text::{MAX_BYTES, Text},
};

/// Reads every document in `source`: JSON values one after another, or YAML documents. There is at least one.
pub fn documents<T: DeserializeOwned>(source: &Source) -> Result<Vec<T>, InputError> {
    let mut lines = Text::open(source, MAX_BYTES)?;
    let mut text = String::new();
    while lines.append_line(&mut text).map_err(|error| source.error(error))? {}
    drop(lines);

    let first_line = text.lines().map(str::trim).find(|line| !line.is_empty() && !is_comment(line));
    let documents = if first_line.is_some_and(|first| first.starts_with(['{', '['])) { json(text) } else { yaml(text) };
    match documents {
        Ok(documents) if documents.is_empty() => Err(source.error("the file is empty; export it again")),
        Ok(documents) => Ok(documents),
        Err(problem) => Err(source.error(problem.chars().filter(|c| !c.is_control()).take(600).collect::<String>())),
    }
}

fn json<T: DeserializeOwned>(mut text: String) -> Result<Vec<T>, String> {
    if text.lines().any(is_comment) {
        text = text.split_inclusive('\n').map(|line| if is_comment(line) { "\n" } else { line }).collect();
    }
    let documents: Result<_, _> = serde_json::Deserializer::from_str(&text).into_iter().collect();
    documents.map_err(|error| match error.classify() {
        serde_json::error::Category::Eof => format!("the JSON is cut short ({error}); export it again"),
        serde_json::error::Category::Syntax => format!("this is not valid JSON: {error}"),
        _ => error.to_string(),
    })
}

/// No JSON string spans lines, so a line that starts with `//` can only be a comment.
fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with("//")
}

fn yaml<T: DeserializeOwned>(mut text: String) -> Result<Vec<T>, String> {
    // Text copied from a web page has no-break spaces, which YAML would take for part of a key.
    if text.contains('\u{a0}') {
        text = text.replace('\u{a0}', " ");
    }
    // A cluster is far larger than the parser's usual budget. Its limits on depth and on what aliases expand to stay.
    let options = serde_saphyr::options! {
        budget: serde_saphyr::budget! {
            max_events: MAX_BYTES,
            max_nodes: MAX_BYTES,
            max_documents: MAX_BYTES,
            max_total_scalar_bytes: MAX_BYTES,
            max_aliases: MAX_BYTES,
            enforce_alias_anchor_ratio: false,
        },
        strict_booleans: true,
        with_snippet: false,
    };
    serde_saphyr::from_multiple_with_options(&text, options)
        .map_err(|error| error.render_with_formatter(&serde_saphyr::UserMessageFormatter))
}
