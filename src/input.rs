//! Users' files, as people and spreadsheets save them.
