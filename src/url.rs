//! Paths that are URLs: their parts, and how to show one without its secrets.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    Http,
    Https,
    S3,
}

impl Scheme {
    pub fn prefix(self) -> &'static str {
        match self {
            Self::Http => "http://",
            Self::Https => "https://",
            Self::S3 => "s3://",
        }
    }
}

/// `scheme://login@host/path?query#fragment`. Nothing in it is decoded.
#[derive(Clone, Copy)]
pub struct Url<'a> {
    pub scheme: Scheme,
    pub login: Option<&'a [u8]>,
    /// With its port. For S3, the bucket.
    pub host: &'a [u8],
    /// Empty, or starts with a slash.
    pub path: &'a [u8],
    pub query: Option<&'a [u8]>,
    pub fragment: Option<&'a [u8]>,
}

impl<'a> Url<'a> {
    /// Gives `None` for a path of the local filesystem.
    pub fn parse(path: &'a Path) -> Option<Self> {
        let text = path.as_os_str().as_bytes();
        let scheme = [Scheme::Http, Scheme::Https, Scheme::S3].into_iter().find(|scheme| {
            let prefix = scheme.prefix().as_bytes();
            text.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix))
        })?;
        let (login, rest) = split_login(&text[scheme.prefix().len()..]);
        let (rest, fragment) = split_at_first(b'#', rest);
        let (rest, query) =
            if scheme == Scheme::S3 { (rest, None) } else { split_at_first(b'?', rest) };
        let (host, path) = rest.split_at(memchr::memchr(b'/', rest).unwrap_or(rest.len()));
        Some(Self { scheme, login, host, path, query, fragment })
    }

    pub fn to_path(self) -> PathBuf {
        let mut text = self.scheme.prefix().as_bytes().to_vec();
        if let Some(login) = self.login {
            text.extend([login, b"@"].concat());
        }
        text.extend([self.host, self.path].concat());
        if let Some(query) = self.query {
            text.extend([b"?", query].concat());
        }
        if let Some(fragment) = self.fragment {
            text.extend([b"#", fragment].concat());
        }
        OsStr::from_bytes(&text).into()
    }
}

fn split_at_first(mark: u8, text: &[u8]) -> (&[u8], Option<&[u8]>) {
    match memchr::memchr(mark, text) {
        Some(at) => (&text[..at], Some(&text[at + 1..])),
        None => (text, None),
    }
}

/// Takes `user:password@` off the start of `text`.
fn split_login(text: &[u8]) -> (Option<&[u8]>, &[u8]) {
    let end = memchr::memchr3(b'/', b'?', b'#', text).unwrap_or(text.len());
    let mut at = memchr::memrchr(b'@', &text[..end]);
    // People paste passwords with a slash in them. What looks like a host then has no valid port.
    let (_, port) = split_at_first(b':', &text[..end]);
    let is_no_port = |port: &[u8]| port.is_empty() || !port.iter().all(u8::is_ascii_digit);
    if at.is_none() && !text.starts_with(b"[") && port.is_some_and(is_no_port) {
        at = memchr::memchr(b'@', text);
    }
    match at {
        Some(at) => (Some(&text[..at]), &text[at + 1..]),
        None => (None, text),
    }
}

pub fn is_url(path: &Path) -> bool {
    Url::parse(path).is_some()
}

/// A path as it may be printed. A URL loses its login, and its query, which may hold a signature.
pub fn shown(path: &Path) -> Cow<'_, Path> {
    match Url::parse(path) {
        Some(url) => Url { login: None, query: None, ..url }.to_path().into(),
        None => path.into(),
    }
}
