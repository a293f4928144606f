//! What a user chooses about a store while it is open. None of it is stored.

use std::path::PathBuf;

use crate::codec::Method;
use crate::codec::span::Effort;

/// Which other files a new file may draw on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Share {
    /// Files of the same owner, since a file's stored size shows what its sources hold
    #[default]
    Owner,
    /// Any file of the store
    All,
    /// None: each .folca file stands alone
    None,
}

/// How gzip files are stored. Either way they read back bit for bit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Gzip {
    /// As their text, which shares with other files. Reads rebuild the gzip bytes
    #[default]
    Rebuild,
    /// As they are, which is much faster and saves nothing
    Keep,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub method: Method,
    pub effort: Effort,
    /// Bytes of text between the restart points of the paper's methods.
    pub restart: Option<u64>,
    /// A bound on the resident size of the whole process.
    pub memory: u64,
    pub threads: Option<usize>,
    pub share: Share,
    pub gzip: Gzip,
    /// Parity in percent of the data. Without it a store keeps what it has, or gets the default.
    pub parity: Option<u8>,
    /// Where the dictionary is kept between mounts.
    pub cache_directory: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::Span,
            effort: Effort::Usual,
            restart: None,
            memory: 1 << 30,
            threads: None,
            share: Share::Owner,
            gzip: Gzip::Rebuild,
            parity: None,
            cache_directory: Self::usual_cache_directory(),
        }
    }
}

impl Settings {
    /// `$CACHE_DIRECTORY` of a systemd service, or else `$XDG_CACHE_HOME/folcafs`.
    pub fn usual_cache_directory() -> Option<PathBuf> {
        let absolute =
            |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
        let user_cache =
            || absolute("XDG_CACHE_HOME").or_else(|| Some(std::env::home_dir()?.join(".cache")));
        absolute("CACHE_DIRECTORY").or_else(|| Some(user_cache()?.join("folcafs")))
    }
}
