//! What a mount that other users may enter does before it serves them.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::error::{Escaped, IfPresent, Result};
use crate::store::Engine;
use crate::store::backing::root;

pub fn prepare(engine: &Engine) -> Result<()> {
    let backing = engine.backing()?;
    if root::is_open(&backing.root)? {
        log::warn!(
            "other users can enter the backing directory, and there read overwritten text, plant \
             files and stop gc; to shut them out, run: folcafs init --close {}",
            quoted(&backing.path)
        );
    }
    if let Some(cache) = &engine.settings.cache_directory
        && let Ok(Some(metadata)) = cache.metadata().if_present()
        && metadata.mode() & libc::S_IWOTH != 0
    {
        log::warn!(
            "{}: any user can replace the log and the dictionary here; give another --cache-dir",
            Escaped(cache)
        );
    }
    // A full disk must still mount.
    if backing.is_writer()
        && let Err(error) = engine.start_grants()
    {
        log::warn!("this mount follows spans into any user's sources, for lack of grants: {error}");
    }
    engine.enforce_grants()
}

/// As one word for a shell.
fn quoted(path: &Path) -> String {
    let bytes = path.as_os_str().as_encoded_bytes();
    if bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || b"/._-+".contains(byte)) {
        return path.display().to_string();
    }
    format!("$'{}'", bytes.escape_ascii())
}
