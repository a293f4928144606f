//! `HOST:PATH`, and a shell on that host, reached in the way that rsync would.

use std::ffi::{OsStr, OsString};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use crate::error::{Error, ErrorKind, Escaped, Result};

#[derive(Clone)]
pub struct Address {
    /// With its user, and the brackets of an IPv6 address.
    host: String,
    /// From the home directory there, unless it is absolute.
    pub path: PathBuf,
}

impl Address {
    /// Gives `None` for a path on this machine. As for rsync, that has no colon before its first slash.
    pub fn parse(destination: &Path) -> Result<Option<Self>> {
        let bytes = destination.as_os_str().as_bytes();
        let first = bytes.split(|&byte| byte == b'/').next().unwrap_or_default();
        let skipped = first.iter().position(|&byte| byte == b']').unwrap_or(0);
        let Some(colon) = first.iter().skip(skipped).position(|&byte| byte == b':') else {
            return Ok(None);
        };
        let (host, path) = (&bytes[..skipped + colon], &bytes[skipped + colon + 1..]);
        let refuse = |cause: &str| {
            Err(Error::usage(format!("{cause}; {}", hint(destination))).at(destination))
        };
        if path.starts_with(b":") || bytes.starts_with(b"rsync://") {
            let cause = "an rsync daemon has no shell, which a backup needs; give HOST:PATH";
            return Err(Error::usage(cause).at(destination));
        }
        if destination.symlink_metadata().is_ok() {
            return refuse("this reads as HOST:PATH, but a directory here has that name");
        }
        let Some(host) =
            str::from_utf8(host).ok().filter(|it| !it.is_empty() && !it.starts_with('-'))
        else {
            return refuse("this reads as HOST:PATH, but names no host");
        };
        let path = if path == b"~" { b"" } else { path.strip_prefix(b"~/").unwrap_or(path) };
        Ok(Some(Self { host: host.into(), path: Path::new(".").join(OsStr::from_bytes(path)) }))
    }

    /// What rsync is given for a directory of the copy, when it runs in the copy's top.
    pub fn operand(&self, directory: &Path) -> OsString {
        let mut operand = OsString::from(format!("{}:", self.host));
        operand.push(Path::new(".").join(directory).join(""));
        operand
    }
}

pub fn hint(destination: &Path) -> String {
    format!("if it is a directory on this machine, write ./{}", Escaped(destination))
}

/// One word for a POSIX shell.
pub fn quoted(path: &Path) -> Vec<u8> {
    let parts: Vec<&[u8]> = path.as_os_str().as_bytes().split(|&byte| byte == b'\'').collect();
    [b"'", &parts.join(&b"'\\''"[..])[..], b"'"].concat()
}

/// It ends at the first command that fails, which says why on standard error.
pub struct Shell {
    process: Child,
    input: Option<ChildStdin>,
    output: BufReader<ChildStdout>,
    /// Ends the output of a script. No file holds it, since it is random.
    end: String,
}

impl Shell {
    pub fn start(address: &Address) -> Result<Self> {
        let program = std::env::var("RSYNC_RSH").ok().filter(|program| !program.is_empty());
        let mut command = Command::new("sh");
        command.arg("-c").arg(format!("exec {} \"$@\"", program.as_deref().unwrap_or("ssh")));
        command.arg("sh");
        let host = match address.host.rsplit_once('@') {
            Some((user, host)) => {
                command.args(["-l", user]);
                host
            }
            None => &address.host,
        };
        command.args([host.trim_matches(['[', ']']), "sh"]);
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let input = process.stdin.take();
        let output = BufReader::new(process.stdout.take().ok_or(rustix::io::Errno::PIPE)?);
        let end = format!("end-{:016x}\n", crate::system::random());
        let mut shell = Self { process, input, output, end };
        if shell.run(b"set -e").is_err() {
            let destination = format!("{}:{}", address.host, address.path.display());
            let hint = hint(destination.replacen(":./", ":", 1).as_ref());
            return Err(Error::new(ErrorKind::Io, format!("no shell starts on {host}; {hint}")));
        }
        Ok(shell)
    }

    /// Gives what the script prints.
    pub fn run(&mut self, script: &[u8]) -> Result<Vec<u8>> {
        let failed = || Error::new(ErrorKind::Io, "a command failed at the far end");
        let input = self.input.as_mut().ok_or_else(failed)?;
        // Scripts that print are short, so neither side waits for the other's pipe.
        let sent = input.write_all(&[script, b"\necho ", self.end.as_bytes()].concat());
        sent.map_err(|_| failed())?;
        let mut output = Vec::new();
        while !output.ends_with(self.end.as_bytes()) {
            if self.output.read_until(b'\n', &mut output)? == 0 {
                return Err(failed());
            }
        }
        output.truncate(output.len() - self.end.len());
        Ok(output)
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        self.input = None;
        let _ = self.process.wait();
    }
}
