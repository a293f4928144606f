//! Packs behind nginx.

use std::fs;

use crate::fixture::{assert_prints, folcafs, lab, mount, table_row};
use crate::servers::Nginx;
use crate::support::{
    MIB, TestStore, Workplace, assert_refusal, assert_same, random_bytes, succeed, text,
};

#[test]
#[ignore = "needs nginx"]
fn each_command_reads_a_url_as_it_reads_the_file() {
    let place = lab();
    let nginx = Nginx::serving(&place.at("lab.folcapack"));
    let url = format!("{}/lab.folcapack", nginx.http);
    for command in [
        "cat PACK/genomes/2.fa PACK/noise",
        "decompress PACK/genomes/1.fa -o -",
        "faidx PACK/genomes/1.fa genome1:500-600",
        "locate -p GATTACA PACK",
        "locate -p GATTACA PACK/genomes/1.fa",
        "inspect PACK/genomes/1.fa",
        "ls -l PACK",
        "ls --json PACK/genomes",
        "stats PACK",
        "fsck PACK",
    ] {
        let local = text(&place.ok(&command.replace("PACK", "lab.folcapack")));
        let remote = succeed(&mut folcafs(&place, &command.replace("PACK", &url)));
        let remote = text(&remote.stdout).replace(&url, "lab.folcapack");
        assert_same(remote.as_bytes(), local.as_bytes(), command);
    }
    succeed(&mut folcafs(&place, &format!("export {url} exported")));
    succeed(&mut place.shell("diff -r lab exported"));
    succeed(&mut folcafs(&place, &format!("import {url}/. backing")));
    assert_prints(&mut place.folcafs("cat backing/genomes/2.fa.folca"), &place, "lab/genomes/2.fa");
    succeed(&mut folcafs(&place, &format!("pack {url}/genomes -o part.folcapack")));
    let part = "cat part.folcapack/genomes/0.fa";
    assert_prints(&mut place.folcafs(part), &place, "lab/genomes/0.fa");
    let scrub = folcafs(&place, &format!("scrub {url}")).output().unwrap();
    assert_refusal(&scrub, 2, &["download"]);
}

#[test]
#[ignore = "needs nginx"]
fn redirects_logins_queries_and_fragments_lead_to_the_file() {
    let place = lab();
    let nginx = Nginx::serving(&place.at("lab.folcapack"));
    fs::copy(place.at("lab.folcapack"), nginx.at("files/no extension")).unwrap();
    let login = nginx.http.replace("//", "//reader:pass%2Fword@");
    for url in [
        format!("{}/moved/moved/lab.folcapack/noise", nginx.http),
        format!("{login}/login/lab.folcapack/noise"),
        format!("{login}/moved/login/lab.folcapack/noise"),
        format!("{}/signed/lab.folcapack/noise?signature=hush", nginx.http),
        format!("{}/signed/lab.folcapack?signature=hush#noise", nginx.http),
        format!("{}/no extension#noise", nginx.http),
    ] {
        assert_prints(folcafs(&place, "cat").arg(url), &place, "lab/noise");
    }
}

#[test]
#[ignore = "needs nginx"]
fn https_needs_a_trusted_certificate_and_is_never_left() {
    let place = lab();
    let nginx = Nginx::serving(&place.at("lab.folcapack"));
    let cat = |path: &str| folcafs(&place, &format!("cat {}/{path}/noise", nginx.https));
    assert_refusal(&cat("lab.folcapack").output().unwrap(), 1, &["certificate", "SSL_CERT_FILE"]);
    for variable in ["SSL_CERT_FILE", "AWS_CA_BUNDLE"] {
        let mut trusting = cat("moved/lab.folcapack");
        assert_prints(trusting.env(variable, nginx.at("ca.pem")), &place, "lab/noise");
    }
    let left = cat("to-http/lab.folcapack").env("SSL_CERT_FILE", nginx.at("ca.pem")).output();
    assert_refusal(&left.unwrap(), 1, &["from https to http"]);
}

#[test]
#[ignore = "needs nginx"]
fn refusals_are_clear_and_name_no_secret() {
    let place = lab();
    let nginx = Nginx::serving(&place.at("lab.folcapack"));
    fs::write(nginx.at("files/empty.folcapack"), "").unwrap();
    fs::write(nginx.at("files/short.folcapack"), &place.get("lab.folcapack")[..MIB]).unwrap();
    let login = nginx.http.replace("//", "//reader:secret@");
    for (path, complaint) in [
        ("no-ranges/lab.folcapack", "does not serve ranges"),
        ("signed/lab.folcapack", "403"),
        ("login/lab.folcapack", "401"),
        ("missing.folcapack", "404"),
        ("circle/lab.folcapack", "redirects without end"),
        ("empty.folcapack", "not a pack"),
        ("short.folcapack", "cut short"),
    ] {
        let url = format!("{login}/{path}?signature=secret");
        for command in ["ls URL", "cat URL#noise", "mount URL mount", "export URL out"] {
            let mut command = folcafs(&place, &command.replace("URL", &url));
            assert_refusal(&command.output().unwrap(), 1, &[&nginx.http, path, complaint]);
            let said = text(&command.env("FOLCAFS_LOG", "trace").output().unwrap().stderr);
            assert!(!said.contains("secret"), "{said}");
        }
    }
}

#[test]
#[ignore = "needs nginx"]
fn no_output_and_no_mount_shows_a_secret() {
    let mut place = lab();
    let nginx = Nginx::serving(&place.at("lab.folcapack"));
    let login = nginx.http.replace("//", "//reader:hush@");
    let url = format!("{login}/signed/lab.folcapack?signature=hush");
    for command in [
        "locate -p GATTACA URL",
        "locate -p GATTACA URL#missing",
        "ls --json URL",
        "stats --json URL",
        "fsck URL",
        "inspect URL#noise",
        "import URL backing",
        "gc URL",
        "unmount URL",
        "stats URL URL URL",
    ] {
        let output = folcafs(&place, &command.replace("URL", &url)).output().unwrap();
        let said = text(&[output.stdout, output.stderr].concat());
        assert!(!said.is_empty() && !said.contains("hush"), "{command}: {said}");
    }
    let mut daemon = folcafs(&place, &format!("mount {url} mount --foreground"));
    daemon.env("FOLCAFS_LOG", "trace");
    place.start(daemon);
    place.assert_holds("noise", &place.get("lab/noise"));
    assert!(table_row(&place).starts_with(&format!("{}/signed/lab.folcapack ", nginx.http)));
    place.unmount();
    assert!(!place.log().contains("hush"));
}

#[test]
#[ignore = "needs nginx"]
fn a_mount_tells_a_replaced_pack_from_the_same_one_uploaded_again() {
    let mut place = lab();
    let pack = place.get("lab.folcapack");
    let mut other = pack.clone();
    // The pack's id.
    other[8] ^= 1;
    let longer = [&pack[..], &[0; 4096]].concat();
    let nginx = Nginx::serving(&place.at("lab.folcapack"));
    let served = nginx.at("files/lab.folcapack");
    for (now, complaint) in [
        (Some(&pack), None),
        (Some(&other), Some("replaced")),
        (Some(&longer), Some("replaced")),
        (None, Some("removed")),
    ] {
        fs::write(&served, &pack).unwrap();
        mount(&mut place, &format!("{}/lab.folcapack", nginx.http));
        fs::remove_file(&served).unwrap();
        if let Some(bytes) = now {
            fs::write(&served, bytes).unwrap();
            fs::File::open(&served).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        }
        if let Some(complaint) = complaint {
            assert_eq!(fs::read(place.path("noise")).unwrap_err().raw_os_error(), Some(libc::EIO));
            assert!(place.log().contains(complaint), "{}", place.log());
            // No failure is kept.
            fs::write(&served, &pack).unwrap();
        }
        place.assert_holds("noise", &place.get("lab/noise"));
        place.unmount();
    }
}

#[test]
#[ignore = "needs nginx"]
fn a_seek_fetches_little_and_a_long_read_fetches_each_byte_once() {
    let mut place = TestStore::new();
    let noise = random_bytes(3, 70 * MIB);
    place.put("noise", &noise);
    place.ok("pack noise -o big.folcapack --parity 0");
    let nginx = Nginx::serving(&place.at("big.folcapack"));
    let cat = format!("cat {}/big.folcapack/noise", nginx.http);

    let part = succeed(&mut folcafs(&place, &format!("{cat} --offset 20000000 --length 1000")));
    assert_eq!(part.stdout, noise[20_000_000..20_001_000]);
    let requests = nginx.take_requests();
    assert!(requests.iter().sum::<u64>() <= 2 << 20, "{requests:?}");

    assert_prints(&mut folcafs(&place, &cat), &place, "noise");
    let requests = nginx.take_requests();
    assert_eq!(requests.iter().sum::<u64>(), place.get("big.folcapack").len() as u64);
    assert!(requests.len() < 140, "{requests:?}");

    // The cache is now far smaller than the pack.
    mount(&mut place, &format!("{}/big.folcapack --memory 64M", nginx.http));
    place.assert_holds("noise", &noise);
    assert!(place.daemon_memory("VmHWM") < 64 << 20);
    place.unmount();
}

#[test]
#[ignore = "needs nginx"]
fn a_lost_sector_is_mended_over_the_network() {
    let place = lab();
    let mut pack = place.get("lab.folcapack");
    pack[2 * MIB..][..4096].fill(0);
    place.put("lab.folcapack", &pack);
    let nginx = Nginx::serving(&place.at("lab.folcapack"));
    let cat = format!("cat {}/lab.folcapack/noise", nginx.http);
    assert_prints(&mut folcafs(&place, &cat), &place, "lab/noise");
}
