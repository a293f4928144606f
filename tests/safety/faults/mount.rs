//! Faults under a mount, from its start to its stop. The same steps on a plain directory give the
//! right answers.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;

use super::{Fault, copy_of, entries_of, for_each_fault, lab_store, long_name, relative};
use crate::support::{
    Entry, Snapshot, TestStore, Workplace, close, describe, extended_attributes, reduced,
    require_root, write_and_close,
};

/// Works in a directory, and gives what it saw.
type Action = fn(&Path) -> io::Result<String>;

/// The entries that a step changes, which no other step changes, and the step.
const STEPS: &[(&[&str], Action)] = &[
    (&[], |top| Ok(top.join("1.fa").metadata()?.len().to_string())),
    (&[], |top| list(top)),
    (&[], |top| read(&top.join("dir/all.fa"))),
    (&[], |top| read(&top.join(long_name()))),
    (&[], |top| Ok(format!("{:?}", extended_attributes(&top.join("dir/all.fa"))?))),
    (&[], |top| Ok(top.join("link").read_link()?.display().to_string())),
    (&["1.fa"], |top| {
        let mut file = File::options().append(true).open(top.join("1.fa"))?;
        file.write_all(b">appended\nACGT\n").and_then(|()| close(file))?;
        read(&top.join("1.fa"))
    }),
    (&["new.fa"], |top| {
        let mut file = File::create_new(top.join("new.fa"))?;
        file.write_all(&relative("new", 2..4)).and_then(|()| file.sync_all())?;
        close(file).map(|()| String::new())
    }),
    (&["2.fa"], |top| write_and_close(&top.join("2.fa"), b"rewritten").map(|()| String::new())),
    (&["3.fa", "link"], |top| {
        fs::rename(top.join("link"), top.join("3.fa")).map(|()| String::new())
    }),
    (&["same.fa"], |top| fs::remove_file(top.join("same.fa")).map(|()| String::new())),
    (&["dir/other"], |top| {
        fs::hard_link(top.join("dir/all.fa"), top.join("dir/other")).map(|()| String::new())
    }),
    (&["made"], |top| fs::create_dir(top.join("made")).map(|()| String::new())),
    (&["dir"], |top| {
        fs::set_permissions(top.join("dir"), fs::Permissions::from_mode(0o700))
            .map(|()| String::new())
    }),
    (&["edited"], |top| {
        let file = File::options().write(true).open(top.join("edited"))?;
        file.write_all_at(b"G", 5).and_then(|()| close(file))?;
        read(&top.join("edited"))
    }),
    (&[], |top| read(&top.join("dir/all.fa"))),
];

fn read(path: &Path) -> io::Result<String> {
    fs::read(path).map(|bytes| describe(&bytes))
}

fn list(directory: &Path) -> io::Result<String> {
    let describe = |entry: io::Result<fs::DirEntry>| {
        let (name, found) = entry.and_then(|entry| Ok((entry.file_name(), entry.metadata()?)))?;
        let size = (!found.is_dir()).then_some(found.len());
        let time = found.is_file().then_some(found.modified()?);
        Ok(format!("{} {size:?} {time:?}\n", name.display()))
    };
    let mut lines = directory.read_dir()?.map(describe).collect::<io::Result<Vec<_>>>()?;
    lines.sort();
    Ok(lines.concat())
}

fn timeless(snapshot: Snapshot) -> Snapshot {
    reduced(snapshot, |entry| Entry { modified: (0, 0), names: 0, ..entry })
}

/// Tells which steps succeeded.
fn work(store: &mut TestStore, fault: &Fault, answers: &[String]) -> Vec<bool> {
    let (command, backing) = (store.mount_command(&["--threads", "1"]), store.backing.clone());
    let mut done = vec![false; STEPS.len()];
    if store.try_start(command, |command| fault.spawn(command, &backing)) {
        for (index, (_, action)) in STEPS.iter().enumerate() {
            match action(&store.mountpoint) {
                Ok(seen) => {
                    assert_eq!(seen, answers[index], "step {index}");
                    done[index] = true;
                }
                Err(error) => {
                    assert!(fault.met.get().is_some(), "step {index}: {error}");
                    assert_ne!(error.kind(), io::ErrorKind::NotFound, "step {index}");
                }
            }
        }
        store.try_unmount();
    }
    let code = store.exit_code();
    assert!(code == 0 || code == 1 && fault.met.get().is_some(), "{code}: {}", store.log());
    done
}

#[test]
#[ignore = "needs root"]
fn under_a_mount() {
    require_root();
    let template = lab_store();
    template.put("lab/edited", &relative("edited", 1..2));
    template.ok("import lab/edited backing");
    let lab = template.at("lab");
    let before = timeless(entries_of(&lab));
    let answers: Vec<_> = STEPS.iter().map(|(_, action)| action(&lab).unwrap()).collect();
    let after = timeless(entries_of(&lab));
    fs::remove_dir_all(lab).unwrap();

    for_each_fault(|fault| {
        let mut store = copy_of(&template);
        let done = work(&mut store, fault, &answers);
        let (found, is_whole) = store.exported();
        assert!(is_whole, "the store has unreadable files: {}", store.log());
        let (mut found, mut untouched) = (timeless(found), before.clone());
        for (&(names, _), is_done) in STEPS.iter().zip(done) {
            let part = |tree: &Snapshot| {
                names.iter().map(|name| tree.get(Path::new(name)).cloned()).collect::<Vec<_>>()
            };
            let state = part(&found);
            // These steps start by making an empty file.
            let is_empty = matches!((names, &state[..]), (["new.fa" | "2.fa"], [Some(entry)]) if entry.content == describe(b""));
            let is_allowed =
                state == part(&after) || !is_done && (state == part(&before) || is_empty);
            assert!(is_allowed, "{names:?} (done: {is_done}) became {state:?}");
            for name in names {
                found.remove(Path::new(name));
                untouched.remove(Path::new(name));
            }
        }
        crate::support::assert_same_tree(&found, &untouched, "an entry that no step changes");
    });
}
