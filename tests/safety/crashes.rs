//! `kill -9` and power loss while related genomes are being written and `gc` runs.
//!
//! `FOLCAFS_CRASH_ROUNDS` sets the number of crashes of each kind.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fastrand::Rng;

use crate::support::{
    MIB, StoreOnDisk, TestStore, UpkeepLoop, close, eventually, family, gzipped, require_root,
    succeed, text,
};

const WRITERS: usize = 2;
const FILES_EACH: usize = 3;
const PIECE: usize = 256 << 10;

fn rounds() -> u64 {
    std::env::var("FOLCAFS_CRASH_ROUNDS").map_or(3, |count| count.parse().unwrap())
}

/// How much of a genome was vouched for.
struct Written<'a> {
    name: String,
    genome: &'a [u8],
    closed: usize,
    synced: usize,
}

impl Written<'_> {
    /// Writes in two goes, so that a crash may also meet an append to a finished file.
    fn write(&mut self, top: &Path, random: &mut Rng, pieces: &AtomicUsize) -> io::Result<()> {
        for end in [random.usize(1..self.genome.len()), self.genome.len()] {
            let mut file = File::options().create(true).append(true).open(top.join(&self.name))?;
            for piece in self.genome[self.closed..end].chunks(PIECE) {
                file.write_all(piece)?;
                pieces.fetch_add(1, Relaxed);
            }
            if random.bool() {
                file.sync_all()?;
                self.synced = end;
            }
            close(file)?;
            self.closed = end;
        }
        Ok(())
    }
}

/// Calls `crash` after a seeded amount of writing.
fn write_until<'a>(
    top: &Path,
    genomes: &'a [Vec<u8>],
    round: u64,
    crash: impl FnOnce(),
) -> Vec<Written<'a>> {
    let new = |(index, genome): (usize, &'a Vec<u8>)| Written {
        name: format!("{round}-{index}.fa"),
        genome,
        closed: 0,
        synced: 0,
    };
    let mut files: Vec<_> = genomes.iter().enumerate().map(new).collect();
    let (pieces, mut random) = (&AtomicUsize::new(0), Rng::with_seed(round));
    let all = genomes.iter().map(|genome| genome.len() / PIECE).sum::<usize>();
    std::thread::scope(|scope| {
        for share in files.chunks_mut(FILES_EACH) {
            let mut random = random.fork();
            scope.spawn(move || {
                share.iter_mut().try_for_each(|file| file.write(top, &mut random, pieces))
            });
        }
        let enough = random.usize(all / 4..all);
        eventually("enough is written", || pieces.load(Relaxed) >= enough);
        std::thread::sleep(std::time::Duration::from_micros(random.u64(..5000)));
        crash();
    });
    files
}

/// Checks the files of one round, and leaves a sound store that holds only those which it returns.
fn recover(store: &mut TestStore, files: Vec<Written>, lost_power: bool) -> Vec<(String, Vec<u8>)> {
    let (report, mut kept) = (text(&store.run("fsck", &[]).stdout), Vec::new());
    store.mount(&[]);
    for Written { name, genome, closed, synced } in files {
        let promised = if lost_power { synced } else { closed };
        match fs::read(store.path(&name)) {
            Ok(found) => {
                assert!(genome.starts_with(&found), "{name} holds wrong bytes");
                assert!(found.len() >= promised, "{name} has {} of {promised} bytes", found.len());
                kept.push((name, found));
            }
            Err(error) => {
                assert_eq!(promised, 0, "{name}: {error}\n{report}");
                if error.kind() != io::ErrorKind::NotFound {
                    assert_eq!(error.raw_os_error(), Some(libc::EIO));
                    assert!(report.contains(&format!("{name}: ")), "fsck missed {name}: {report}");
                    fs::remove_file(store.path(&name)).unwrap();
                }
            }
        }
    }
    kept
}

/// Each round draws on what the last one left, and then deletes that.
fn crash_repeatedly(disk: &mut impl Crash, lost_power: bool) {
    let mut older = Vec::<(String, Vec<u8>)>::new();
    for round in 0..rounds() {
        let mut genomes = family(round / 3, WRITERS * FILES_EACH, 5 * MIB / 4);
        // In some rounds each writer has a gzip file of two segments, at a place that moves.
        for share in genomes.chunks_mut(FILES_EACH).filter(|_| round % 7 < 2) {
            share[round as usize % FILES_EACH] = gzipped(&["gzip", "-1"], &share.concat());
        }
        disk.store().mount(&[]);
        let top = disk.store().mountpoint.clone();
        let upkeep = UpkeepLoop::start(disk.store(), &["gc", "scrub"]);
        let files = write_until(&top, &genomes, round, || disk.crash(round));
        upkeep.end();
        disk.restart();
        let store = disk.store();
        let kept = recover(store, files, lost_power);
        for (name, text) in std::mem::replace(&mut older, kept) {
            store.assert_holds(&name, &text);
            fs::remove_file(store.path(name)).unwrap();
        }
        store.unmount();
        if round % 3 == 2 {
            succeed(store.command("gc").arg(&store.backing));
            store.run("fsck", &["--repair"]);
            store.assert_sound();
        }
    }
}

trait Crash {
    fn store(&mut self) -> &mut TestStore;
    fn crash(&mut self, round: u64);
    fn restart(&mut self) {}
}

impl Crash for TestStore {
    fn store(&mut self) -> &mut TestStore {
        self
    }

    fn crash(&mut self, _: u64) {
        self.kill();
    }
}

impl Crash for StoreOnDisk {
    fn store(&mut self) -> &mut TestStore {
        &mut self.store
    }

    fn crash(&mut self, round: u64) {
        self.cut_power(round % 2 == 1);
        self.store.kill();
    }

    fn restart(&mut self) {
        self.restore_power();
    }
}

#[test]
fn closed_files_outlive_the_daemon() {
    crash_repeatedly(&mut TestStore::new(), false);
}

#[test]
#[ignore = "needs root"]
fn synced_files_outlive_a_power_loss() {
    require_root();
    crash_repeatedly(&mut StoreOnDisk::ext4(""), true);
}

#[test]
#[ignore = "needs root"]
fn appends_never_cost_a_state_that_has_reached_the_disk() {
    require_root();
    let (mut disk, genome) = (StoreOnDisk::ext4(""), family(1, 1, MIB).remove(0));
    disk.store.mount(&[]);
    for (index, piece) in genome.chunks(40_000).enumerate() {
        let mut file =
            File::options().create(true).append(true).open(disk.store.path("a")).unwrap();
        file.write_all(piece).and_then(|()| close(file)).unwrap();
        if index == 9 {
            rustix::fs::syncfs(File::open(&disk.disk).unwrap()).unwrap();
        }
    }
    // The header reaches the disk, and whatever it names had better be there.
    succeed(
        std::process::Command::new("xfs_io")
            .args(["-c", "sync_range -wa 0 4096"])
            .arg(disk.store.backing.join("a.folca")),
    );
    disk.crash(1);
    disk.restart();
    disk.store.mount(&[]);
    let found = fs::read(disk.store.path("a")).unwrap();
    assert!(found.len() >= 400_000 && genome.starts_with(&found));
}
