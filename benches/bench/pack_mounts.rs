//! Packs as they are used: mounted, many at once, and by URL.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{grouped, length, medians, name_of, seconds, table, timed};
use crate::servers::Nginx;
use crate::support::{TestStore, Workplace, files_under, succeed, text};

const FILES_PER_FOLDER: usize = 1000;
/// Places in a pack from which a kilobyte is read.
const SEEKS: usize = 20;

fn pack(place: &TestStore, directory: &Path) -> PathBuf {
    let pack = place.at("set.folcapack");
    succeed(place.command("pack").arg(directory.join(".")).arg("-o").arg(&pack));
    pack
}

/// The seconds from the start of a mount to the end of `work` on it.
fn mounted(place: &TestStore, sources: &str, work: impl FnOnce()) -> f64 {
    let taken = seconds(|| {
        place.ok(&format!("mount {sources} mount"));
        work();
    });
    place.ok("unmount mount");
    taken
}

/// `ls -l` and `cat` of all files on a fresh mount, beside squashfuse.
pub fn browse(directories: &[PathBuf]) {
    table(&["Browsing", "Files a second", "`squashfuse_ll`", "Ratio"]);
    for directory in directories {
        let place = TestStore::new();
        pack(&place, directory);
        let options = "-quiet -no-progress -comp zstd -Xcompression-level 3 -b 1M".split(' ');
        succeed(Command::new("mksquashfs").arg(directory).arg(place.at("image")).args(options));
        let browse = || timed(&mut place.shell("ls -lR mount; find mount -type f -exec cat {} +"));
        let [ours, peer] = medians(|| {
            place.ok("mount set.folcapack mount");
            let ours = browse();
            place.ok("unmount mount");
            succeed(&mut place.shell("squashfuse_ll image mount"));
            let peer = browse();
            succeed(&mut place.shell("fusermount3 -u mount"));
            [ours, peer]
        });
        let count = files_under(directory).len() as f64;
        let rate = |seconds: f64| grouped((count / seconds) as u64);
        let name = name_of(directory);
        println!("| {name} | {} | {} | {:.2}× |", rate(ours), rate(peer), peer / ours);
    }
}

fn small_file(number: usize) -> String {
    format!("{:04}/sample-{number:07}.fa", number / FILES_PER_FOLDER)
}

/// Makes `COUNT.folcapack` of so many small files, and gives the peak memory in KiB.
fn pack_small_files(place: &TestStore, count: usize) -> u64 {
    for number in 0..count {
        let content = format!(">{number}\nGATTACA\n");
        place.put(&format!("files/{}", small_file(number)), content.as_bytes());
    }
    let script = format!(
        "command time -f %M -o peak folcafs pack files/. -o {count}.folcapack --memory 256M; rm -r files"
    );
    succeed(&mut place.shell(&script));
    text(&place.get("peak")).trim().parse().unwrap()
}

fn print_pair(name: &str, [few, many]: [f64; 2]) {
    println!("| {name} | {:.1} | {:.1} | {:.2}× |", 1e3 * few, 1e3 * many, many / few);
}

/// How the start of a mount grows with the files of a pack, and with the packs.
pub fn counts() {
    let mut place = TestStore::new();
    let [_, making] = [1000, 1_000_000].map(|count| pack_small_files(&place, count));

    table(&["Milliseconds", "Few", "Many", "Ratio"]);
    let find_one = |count: usize| {
        mounted(&place, &format!("{count}.folcapack --memory 256M"), || {
            assert!(place.path(small_file(count * 7 / 9)).is_file());
        })
    };
    let times = medians(|| [1000, 1_000_000].map(find_one));
    print_pair("Mounting and finding one name, among a thousand and a million", times);

    succeed(&mut place.shell(
        "mkdir packs; for n in {1..1000}; do cp 1000.folcapack packs/$n.folcapack; done
        find packs -type f >1000.list; head -n 10 1000.list >10.list",
    ));
    let start = |count: usize| mounted(&place, &format!("--packs-from {count}.list"), || ());
    print_pair("Mounting ten packs and a thousand", medians(|| [10, 1000].map(start)));

    place.start(place.folcafs("mount 1000000.folcapack mount --foreground --memory 256M"));
    timed(&mut place.shell("find mount -type f -exec cat {} +"));
    let reading = place.daemon_memory("VmHWM") >> 20;
    place.unmount();
    println!(
        "\nA million files with --memory 256M: {} MiB to pack them, {reading} MiB to read them all.",
        making >> 10
    );
}

/// What reads by URL ask of nginx.
pub fn requests(directories: &[PathBuf]) {
    table(&[
        "By URL",
        "Pack",
        "The last file: requests",
        "bytes",
        "1 kb, at worst: requests",
        "bytes",
        "of the pack",
    ]);
    for directory in directories {
        let place = TestStore::new();
        let pack = pack(&place, directory);
        let nginx = Nginx::serving(&pack);
        let cat = |file: &Path, flags: &[&str]| {
            let inner = file.strip_prefix(directory).unwrap().display();
            let url = format!("{}/set.folcapack/{inner}", nginx.http);
            let bytes = succeed(place.command("cat").env_clear().arg(url).args(flags)).stdout;
            (bytes, nginx.take_requests())
        };
        let files = files_under(directory);
        let last = files.last().unwrap();
        let (bytes, whole) = cat(last, &[]);
        assert!(bytes == fs::read(last).unwrap());

        let mut random = fastrand::Rng::with_seed(1);
        let mut most_requests = 0;
        let mut most_bytes = 0;
        for _ in 0..SEEKS {
            let file = random.choice(&files).unwrap();
            let offset = random.u64(..length(file)).to_string();
            let (_, requests) = cat(file, &["--offset", &offset, "--length", "1000"]);
            most_requests = most_requests.max(requests.len());
            most_bytes = most_bytes.max(requests.iter().sum());
        }
        println!(
            "| {} | {} | {} | {} | {most_requests} | {} | {:.2}% |",
            name_of(directory),
            grouped(length(&pack)),
            whole.len(),
            grouped(whole.iter().sum()),
            grouped(most_bytes),
            100.0 * most_bytes as f64 / length(&pack) as f64,
        );
    }
}
