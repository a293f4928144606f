//! Packs in S3. Every command is given its endpoint, and any metadata service is a mock.

use std::process::Command;

use crate::fixture::{assert_prints, folcafs, lab};
use crate::mock::{Mock, range_of, response};
use crate::servers::Seaweed;
use crate::support::{TestStore, Workplace, assert_refusal, text};

const OBJECT: &str = "s3://closed/lab.folcapack/noise";

fn cat(place: &TestStore, endpoint: &str, url: &str) -> Command {
    let mut command = folcafs(place, "cat");
    command.arg(url).env("AWS_ENDPOINT_URL", endpoint);
    // Were it asked by mistake, it would be this server and no other.
    command.env("AWS_EC2_METADATA_SERVICE_ENDPOINT", endpoint);
    command
}

fn with_secret(mut command: Command, secret: &str) -> Command {
    command.env("AWS_ACCESS_KEY_ID", "reader").env("AWS_SECRET_ACCESS_KEY", secret);
    command
}

#[test]
#[ignore = "needs SeaweedFS"]
fn a_real_server_accepts_our_signatures_and_its_refusals_are_clear() {
    let place = lab();
    let server = Seaweed::start();
    for object in ["open/lab", "closed/lab", "closed/a%20b%2B%C3%A9%3D%25/lab"] {
        server.put(&format!("{object}.folcapack"), &place.at("lab.folcapack"));
    }
    let unsigned = |url: &str| cat(&place, &server.endpoint, url);
    let signed = |url: &str| with_secret(unsigned(url), "test/secret");
    assert_prints(&mut unsigned("s3://open/lab.folcapack/noise"), &place, "lab/noise");
    assert_prints(&mut signed(OBJECT), &place, "lab/noise");
    assert_prints(&mut signed("s3://closed/a b+é=%/lab.folcapack/noise"), &place, "lab/noise");

    for (mut command, code, words) in [
        (unsigned(OBJECT), 1, &["s3://closed/lab.folcapack", "403", "unsigned"][..]),
        (with_secret(unsigned(OBJECT), "wrong/secret"), 1, &["403", "SignatureDoesNotMatch"]),
        (signed("s3://closed/missing.folcapack/noise"), 1, &["404", "NoSuchKey"]),
        (unsigned("s3://reader:test/secret@closed/lab.folcapack/noise"), 2, &["not in the URL"]),
        (with_secret(unsigned(OBJECT), ""), 2, &["set both"]),
    ] {
        assert_refusal(&command.output().unwrap(), code, words);
        let said = text(&command.env("FOLCAFS_LOG", "trace").output().unwrap().stderr);
        assert!(!said.contains("/secret") && !said.contains("Signature="), "{said}");
    }

    let keys = "aws_access_key_id = reader\naws_secret_access_key";
    let profiles = format!("[default]\n{keys} = wrong\n\n[lab]\n# A comment\n{keys}=test/secret\n");
    place.put(".aws/credentials", profiles.as_bytes());
    assert_prints(unsigned(OBJECT).env("AWS_PROFILE", "lab"), &place, "lab/noise");
    assert_refusal(&unsigned(OBJECT).output().unwrap(), 1, &["SignatureDoesNotMatch"]);
    let unknown = unsigned(OBJECT).env("AWS_PROFILE", "other").output().unwrap();
    assert_refusal(&unknown, 2, &["AWS_PROFILE"]);
}

/// Its keys have the token `token-N`, for the Nth time that they are asked for.
fn metadata_service() -> Mock {
    Mock::start(|number, request| {
        let (line, _) = request.split_once(" HTTP/").unwrap();
        let has_session = request.contains("x-aws-ec2-metadata-token: session");
        let keys = format!(
            r#"{{"AccessKeyId": "role", "SecretAccessKey": "x", "Token": "token-{}"}}"#,
            number / 3
        );
        let body = match line {
            "PUT /latest/api/token" => "session",
            "GET /latest/meta-data/iam/security-credentials/" if has_session => "lab",
            "GET /latest/meta-data/iam/security-credentials/lab" if has_session => &keys,
            _ => return response("401 Unauthorized", b""),
        };
        response("200 OK", body.as_bytes())
    })
}

#[test]
fn the_metadata_service_is_asked_only_when_a_setting_says_so() {
    let place = lab();
    let pack = place.get("lab.folcapack");
    let bucket = Mock::start(move |number, request| match request {
        _ if number == 0 => response("403 Forbidden", b""),
        _ if request.contains("x-amz-security-token: token-0") && number == 1 => {
            range_of(&pack, request)
        }
        _ if request.contains("x-amz-security-token: token-0") => response("400 Expired", b""),
        _ => range_of(&pack, request),
    });
    let metadata = metadata_service();
    let mut command = cat(&place, &bucket.url, OBJECT);
    command.env("AWS_EC2_METADATA_SERVICE_ENDPOINT", &metadata.url);

    assert_refusal(&command.output().unwrap(), 1, &["403", "unsigned"]);
    assert_eq!(metadata.requests(), [""; 0]);
    assert!(!bucket.requests()[0].contains("authorization"));

    assert_prints(command.env("AWS_EC2_METADATA_DISABLED", "false"), &place, "lab/noise");
    assert!(bucket.requests()[1].contains("Credential=role/"));
    assert!(bucket.requests().last().unwrap().contains("x-amz-security-token: token-1"));
}

#[test]
fn the_region_is_corrected_and_a_redirect_gets_no_credentials() {
    let place = lab();
    let pack = place.get("lab.folcapack");
    let elsewhere = Mock::start(move |_, request| range_of(&pack, request));
    let redirect = format!("307 Elsewhere\r\nlocation: {}/copy", elsewhere.url);
    let bucket = Mock::start(move |_, request| {
        if request.contains("/eu-west-2/s3/") {
            return response(&redirect, b"");
        }
        response("301 Moved\r\nx-amz-bucket-region: eu-west-2", b"")
    });
    let mut command = with_secret(cat(&place, &bucket.url, OBJECT), "x");
    assert_prints(command.env("AWS_SESSION_TOKEN", "hush"), &place, "lab/noise");
    assert_eq!(bucket.requests().len(), elsewhere.requests().len() + 1);
    let sent = elsewhere.requests().concat();
    assert!(!sent.contains("hush") && !sent.contains("authorization"), "{sent}");
}
