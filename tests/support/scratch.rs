//! A directory for one test's files and logs.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
};

/// Removed with its last clone, unless the test failed or `BURSTPACK_E2E_KEEP` is set.
#[derive(Clone)]
pub struct Scratch(Arc<Directory>);

struct Directory {
    path: PathBuf,
    files: AtomicUsize,
}

impl Scratch {
    pub fn new() -> Self {
        let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("scratch");
        fs::create_dir_all(&root).unwrap();
        let test = thread::current().name().unwrap_or("test").replace("::", "-");
        let path = tempfile::Builder::new().prefix(&format!("{test}-")).tempdir_in(root).unwrap().keep();
        Self(Arc::new(Directory { path, files: AtomicUsize::new(0) }))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path.join(name)
    }

    /// A path that ends in `name` and that no other call returns. Such files sort in the order that they were made.
    pub fn numbered(&self, name: &str) -> PathBuf {
        self.path(&format!("{:02}-{name}", self.0.files.fetch_add(1, Ordering::Relaxed)))
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::write(&path, contents).unwrap();
        path
    }

    /// Writes a configuration file, under a [numbered](Self::numbered) name.
    pub fn write_json(&self, name: &str, value: &serde_json::Value) -> PathBuf {
        let path = self.numbered(name);
        fs::write(&path, format!("{value:#}")).unwrap();
        path
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        if thread::panicking() || std::env::var_os("BURSTPACK_E2E_KEEP").is_some() {
            // etcd sets aside over 100 MB, which would soon add up.
            let _ = fs::remove_dir_all(self.path.join("etcd"));
            eprintln!("the logs are in {}", self.path.display());
        } else {
            let _ = fs::remove_dir_all(&self.path);
        }
    }
}
