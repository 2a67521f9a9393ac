//! A cap on how much may be read for one record, so that a parser never holds more.

use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;

/// The bytes that the current record has taken. Clones share the count.
#[derive(Clone)]
pub(super) struct Allowance {
    most: usize,
    spent: Rc<Cell<usize>>,
}

impl Allowance {
    pub fn new(most: usize) -> Self {
        Self { most, spent: Rc::default() }
    }

    pub fn renew(&self) {
        self.spent.set(0);
    }

    /// Whether that is why reading failed.
    pub fn is_spent(&self) -> bool {
        self.spent.get() > self.most
    }

    /// A reader that fails once the allowance is spent.
    pub fn meter<R: Read>(&self, reader: R) -> Metered<R> {
        Metered { reader, allowance: self.clone() }
    }
}

pub(super) struct Metered<R> {
    reader: R,
    allowance: Allowance,
}

impl<R: Read> Read for Metered<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.allowance.is_spent() {
            return Err(io::Error::other("a record is too long"));
        }
        let length = self.reader.read(buffer)?;
        self.allowance.spent.update(|spent| spent + length);
        Ok(length)
    }
}
