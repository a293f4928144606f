//! Tells a release build its commit, for `--version`. A packager may set `FOLCAFS_COMMIT` instead.

use std::path::Path;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-env-changed=FOLCAFS_COMMIT");
    // In other builds, each commit would have the whole crate compiled again.
    let is_release = std::env::var("PROFILE").is_ok_and(|profile| profile == "release");
    let is_given = std::env::var_os("FOLCAFS_COMMIT").is_some();
    // Without `.git` here, git would name the commit of any repository around this one.
    if !is_release || is_given || !Path::new(".git").exists() {
        return;
    }
    let Some(commit) = git(&["describe", "--always", "--exclude=*", "--dirty=-modified"]) else {
        return;
    };
    println!("cargo::rustc-env=FOLCAFS_COMMIT={commit}");
    println!("cargo::rerun-if-changed=src");
    for name in ["HEAD", "refs/heads"] {
        if let Some(path) = git(&["rev-parse", "--git-path", name]) {
            println!("cargo::rerun-if-changed={path}");
        }
    }
}

/// Gives `None` if git is missing or fails.
fn git(arguments: &[&str]) -> Option<String> {
    let output = Command::new("git").args(arguments).output().ok()?;
    let said = String::from_utf8(output.stdout).ok()?;
    output.status.success().then(|| said.trim().to_owned())
}
