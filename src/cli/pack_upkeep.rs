//! `fsck` and `scrub` of a pack.

use serde_json::json;

use super::Outcome;
use super::progress::Progress;
use crate::error::{Error, Result};
use crate::ops::pack::{PackReport, check_pack, scrub_pack};
use crate::store::Settings;
use crate::store::pack::PackPath;

fn outcome(report: &PackReport) -> Outcome {
    if report.problems.is_empty() { Outcome::Done } else { Outcome::Failed }
}

pub fn fsck(path: &PackPath, settings: Settings, repair: bool) -> Result<Outcome> {
    if repair {
        let cause = "a pack never changes: scrub mends it, and export saves what is readable";
        return Err(Error::usage(cause).at(&path.pack));
    }
    let progress = Progress::new();
    let report = check_pack(path, settings, &progress, &|line| progress.say(line))?;
    let files = report.files;
    progress.say(&match report.problems.len() {
        0 => format!("{files} files checked, all sound"),
        problems => format!("{files} files checked, {problems} problems; run folcafs scrub"),
    });
    Ok(outcome(&report))
}

/// `has_store_flags` tells whether any was given that only a store can take.
pub fn scrub(
    path: &PackPath,
    settings: Settings,
    has_store_flags: bool,
    json: bool,
) -> Result<Outcome> {
    if has_store_flags || settings.parity.is_some() {
        let cause = "a pack is mended from its own parity alone, and keeps the amount that it has";
        return Err(Error::usage(cause).at(&path.pack));
    }
    if crate::url::is_url(&path.pack) {
        let cause = "scrub writes to the pack, so download it first; fsck checks it where it is";
        return Err(Error::usage(cause).at(&path.pack));
    }
    let progress = Progress::interruptible()?;
    let say = |line: &str| if json { progress.warn(line) } else { progress.say(line) };
    let report = scrub_pack(path, settings, &progress, &say)?;
    progress.say(&if json { as_json(&report) } else { summary(&report) });
    Ok(outcome(&report))
}

fn as_json(report: &PackReport) -> String {
    let object = json!({
        "whole": report.problems.is_empty(),
        "files": report.files,
        "busy_files": 0,
        "repairs": report.repairs,
        "problems": report.problems,
        "parity_bytes": report.parity_bytes,
        "unprotected_bytes": report.unprotected_bytes,
    });
    format!("{object:#}")
}

fn summary(PackReport { files, repairs, problems, .. }: &PackReport) -> String {
    let outcome = match problems.len() {
        0 => "all whole".into(),
        count => format!("{count} problems left; get another copy, or export what is readable"),
    };
    format!("{files} files checked, {repairs} repairs, {outcome}")
}
