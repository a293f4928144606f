//! `folcafs history`

use std::io::{self, Write};
use std::path::PathBuf;

use indicatif::HumanBytes;
use serde_json::json;

use super::Outcome;
use super::words::counted;
use crate::error::{At, Error, Escaped, Result};
use crate::ops::backup::{self, Summary};

/// List the backups that a copy holds, or the files of one
#[derive(clap::Args)]
#[command(
    after_long_help = "A backup is named by its time, in UTC. A refresh that finds nothing changed adds none.

--json prints a list of objects with the keys backup, seconds (since 1970), files, stored_bytes and
whole. The last three are null if the list of that backup is damaged.

Examples:
  folcafs history /backup/genomes
  folcafs history /backup/genomes --at 2026-03-01"
)]
pub struct Arguments {
    /// What folcafs backup has made: a directory, or HOST:PATH
    copy: PathBuf,
    /// List the files of the last backup whose name starts with this
    #[arg(long, value_name = "TIME", value_hint = clap::ValueHint::Other)]
    at: Option<String>,
    /// Print the backups as JSON
    #[arg(long, conflicts_with = "at")]
    json: bool,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let copy = backup::open_destination(&self.copy, &self.copy)?;
        let mut lines = Vec::new();
        if self.at.is_some() {
            let found = backup::find_backup(&*copy, self.at.as_deref())?;
            let contents = backup::summary(&*copy, found)?.contents;
            let contents =
                contents.ok_or_else(|| Error::damaged("its list is damaged").at(&self.copy))?;
            lines.extend(contents.files.iter().map(|path| Escaped(path).to_string()));
        } else if self.json {
            let objects = backup::summaries(&*copy)?.map(|summary| Ok(as_json(&summary?)));
            lines.push(format!("{:#}", json!(objects.collect::<Result<Vec<_>>>()?)));
        } else {
            for summary in backup::summaries(&*copy)? {
                lines.push(as_line(&summary?));
            }
        }
        let mut out = io::stdout().lock();
        lines.iter().try_for_each(|line| writeln!(out, "{line}")).at("standard output")?;
        Ok(Outcome::Done)
    }
}

fn as_json(Summary { time, contents }: &Summary) -> serde_json::Value {
    json!({
        "backup": time.to_string(),
        "seconds": time.0,
        "files": contents.as_ref().map(|contents| contents.files.len()),
        "stored_bytes": contents.as_ref().map(|contents| contents.stored_bytes),
        "whole": contents.as_ref().map(|contents| contents.is_clean),
    })
}

fn as_line(Summary { time, contents }: &Summary) -> String {
    let Some(contents) = contents else { return format!("{time}  its list is damaged") };
    let files = counted(contents.files.len() as u64, "file");
    let remark = if contents.is_clean { "" } else { ", not known to be whole" };
    format!("{time}  {files}, {} stored{remark}", HumanBytes(contents.stored_bytes))
}
