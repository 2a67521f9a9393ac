//! What the fuzz targets share.

use burstpack::internal::Source;

/// Hands `bytes` to a reader as a file.
pub fn as_file<T>(bytes: &[u8], read: impl FnOnce(&Source) -> T) -> T {
    let file = tempfile::NamedTempFile::new().expect("a temporary file can be made");
    std::fs::write(&file, bytes).expect("a temporary file can be written");
    read(&Source::new(file.path()))
}
