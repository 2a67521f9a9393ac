//! How far a watch has come, and what that proves.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::requests::WatchError;

/// A watch that has shown nothing, and has not reached this many reads, is taken to be stuck.
const MOST_UNREACHED: usize = 2;

pub(super) struct Position {
    /// Every change up to this version has been applied.
    version: u64,
    /// When each consistent read was asked for and the version that it gave, for those that the watch has yet to reach.
    unreached: VecDeque<(Instant, u64)>,
    /// How many of those were made since the watch last showed an object.
    reads_in_silence: usize,
    /// Since when reads have been failing.
    out_of_touch: Option<Instant>,
}

impl Position {
    pub fn new(version: u64) -> Self {
        Self { version, unreached: VecDeque::new(), reads_in_silence: 0, out_of_touch: None }
    }

    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn missed_read(&mut self, asked: Instant) {
        self.out_of_touch.get_or_insert(asked);
    }

    /// Notes that the store was at `latest` or before at the time `asked`. Fails if the watch cannot be resumed.
    pub fn read(&mut self, asked: Instant, latest: u64, longest_absence: Duration) -> Result<(), WatchError> {
        let expired = |why: &str| Err(WatchError::Expired(why.to_owned()));
        if latest < self.version {
            return expired("the cluster's versions went backwards, as they do when etcd is restored from a backup");
        }
        // A restored store may have counted past our version by now, on a different history.
        if self.out_of_touch.take().is_some_and(|since| asked.saturating_duration_since(since) > longest_absence) {
            return expired("the API server is back after too long to resume the watch");
        }
        if self.reads_in_silence >= MOST_UNREACHED {
            return expired("the watch shows neither changes nor bookmarks that reach the cluster's version");
        }
        self.unreached.push_back((asked, latest));
        self.reads_in_silence += 1;
        Ok(())
    }

    pub fn saw_change(&mut self) {
        self.reads_in_silence = 0;
    }

    /// Moves on to `version`. Returns the time up to which that newly proves the view current, if it does.
    pub fn reach(&mut self, version: u64) -> Option<Instant> {
        self.version = self.version.max(version);
        let reached = self.unreached.partition_point(|(_, latest)| *latest <= self.version);
        let proved = self.unreached.drain(..reached).next_back().map(|(asked, _)| asked);
        self.reads_in_silence = self.reads_in_silence.min(self.unreached.len());
        proved
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATIENCE: Duration = Duration::from_secs(15);

    #[test]
    fn a_read_proves_nothing_until_the_watch_has_reached_its_version() {
        let (mut position, asked) = (Position::new(10), Instant::now());
        position.read(asked, 20, PATIENCE).unwrap();
        assert_eq!([19, 20, 21].map(|version| position.reach(version)), [None, Some(asked), None]);
    }

    #[test]
    fn a_watch_is_not_resumed_on_what_may_be_another_history() {
        let start = Instant::now();
        assert!(Position::new(10).read(start, 9, PATIENCE).is_err());
        for (absence, is_resumed) in [(15, true), (16, false)] {
            let mut position = Position::new(10);
            position.missed_read(start);
            assert_eq!(position.read(start + Duration::from_secs(absence), 99, PATIENCE).is_ok(), is_resumed);
        }
    }

    #[test]
    fn a_quiet_watch_whose_bookmarks_lag_gives_way_to_a_list_but_a_busy_one_goes_on() {
        for is_busy in [false, true] {
            let mut position = Position::new(10);
            let mut read = |latest| {
                is_busy.then(|| position.saw_change());
                position.read(Instant::now(), latest, PATIENCE).is_ok()
            };
            assert_eq!([20, 30, 40].map(&mut read), [true, true, is_busy]);
        }
    }
}
