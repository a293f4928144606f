//! An object of S3: where to ask for it, and the signature (version 4) of a request.

use std::fmt::Write;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use ring::{digest, hmac};
use ureq::http::{StatusCode, Uri};

use super::aws::{Credentials, Profile};
use super::http::{Client, Failure, Response, header};
use crate::error::{Error, Result};
use crate::system::locks::Mutex;
use crate::url::Url;

/// The bytes of a key that a signature wants escaped.
const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'/');

/// What a refusal may show to be out of date.
#[derive(Clone, PartialEq, Eq)]
struct Access {
    region: String,
    credentials: Option<Credentials>,
}

pub struct Object {
    bucket: String,
    /// Escaped, with a slash before it.
    key: String,
    /// `None` for AWS itself.
    endpoint: Option<String>,
    access: Mutex<Access>,
}

/// Whether it can stand in a host's name, and not turn that into another host's.
fn is_label(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

impl Object {
    pub fn new(client: &Client, url: Url) -> Result<Self> {
        if url.login.is_some() {
            let cause = "keys go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, not in the URL";
            return Err(Error::usage(cause));
        }
        if url.host.is_empty() || url.path.len() < 2 {
            return Err(Error::usage("an S3 URL is s3://BUCKET/KEY"));
        }
        let profile = Profile::load()?;
        let endpoint = profile.endpoint()?;
        if endpoint.as_ref().is_some_and(|endpoint| !is_endpoint(endpoint)) {
            return Err(Error::usage("AWS_ENDPOINT_URL must be http://HOST or https://HOST"));
        }
        let region = profile.region()?;
        if endpoint.is_none() && !is_label(&region) {
            return Err(Error::usage("AWS_REGION is not the name of a region"));
        }
        Ok(Self {
            bucket: percent_encode(url.host, ESCAPED).to_string(),
            key: percent_encode(url.path, ESCAPED).to_string(),
            endpoint,
            access: Mutex::new(Access { region, credentials: profile.credentials(client)? }),
        })
    }

    pub fn is_signed(&self) -> bool {
        self.access.lock().credentials.is_some()
    }

    /// Asks for a range. A redirect is not followed, since that would hand on the session token.
    pub fn get(&self, client: &Client, range: &str) -> Result<Response, Failure> {
        let used = self.access.lock().clone();
        let response = self.send(client, &used, range)?;
        let mut renewed = used.clone();
        match header(&response, "x-amz-bucket-region") {
            _ if response.status().is_success() => {}
            Some(region) if region != used.region && is_label(region) => {
                region.clone_into(&mut renewed.region);
            }
            // Temporary keys expire while a mount goes on.
            _ if [StatusCode::BAD_REQUEST, StatusCode::FORBIDDEN].contains(&response.status()) => {
                renewed.credentials = Profile::load()?.credentials(client)?;
            }
            _ => {}
        }
        if renewed == used {
            return Ok(response);
        }
        *self.access.lock() = renewed.clone();
        self.send(client, &renewed, range)
    }

    fn url(&self, region: &str) -> String {
        let Self { bucket, key, .. } = self;
        match &self.endpoint {
            Some(endpoint) => format!("{}/{bucket}{key}", endpoint.trim_end_matches('/')),
            None if is_label(bucket) => format!("https://{bucket}.s3.{region}.amazonaws.com{key}"),
            // AWS's certificate does not cover a bucket with dots in its name.
            None => format!("https://s3.{region}.amazonaws.com/{bucket}{key}"),
        }
    }

    fn send(&self, client: &Client, access: &Access, range: &str) -> Result<Response, Failure> {
        let uri = Uri::try_from(self.url(&access.region))
            .map_err(|error| ureq::Error::Http(error.into()))?;
        let mut request = client.agent().get(&uri).header("range", range);
        if let Some(credentials) = &access.credentials {
            for (name, value) in signed_headers(&uri, &access.region, credentials) {
                request = request.header(name, value);
            }
        }
        Ok(request.config().max_redirects(0).build().call()?)
    }
}

fn is_endpoint(text: &str) -> bool {
    Uri::try_from(text).is_ok_and(|uri| {
        matches!(uri.scheme_str(), Some("http" | "https")) && !text.contains(['@', '?', '#'])
    })
}

fn hex(bytes: impl AsRef<[u8]>) -> String {
    let mut text = String::new();
    for byte in bytes.as_ref() {
        let _ = write!(text, "{byte:02x}");
    }
    text
}

fn sha256(text: &str) -> String {
    hex(digest::digest(&digest::SHA256, text.as_bytes()))
}

fn mac(key: &[u8], text: &str) -> Vec<u8> {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes()).as_ref().to_vec()
}

/// The headers that authorise a GET of `uri`, which has no query, at this moment.
fn signed_headers(
    uri: &Uri,
    region: &str,
    credentials: &Credentials,
) -> Vec<(&'static str, String)> {
    let now = jiff::Timestamp::now();
    let time = now.strftime("%Y%m%dT%H%M%SZ").to_string();
    let scope = format!("{}/{region}/s3/aws4_request", now.strftime("%Y%m%d"));
    let empty_body = sha256("");

    // In the order of their names.
    let mut headers = vec![
        ("host", uri.authority().map(ToString::to_string).unwrap_or_default()),
        ("x-amz-content-sha256", empty_body.clone()),
        ("x-amz-date", time.clone()),
    ];
    if let Some(token) = &credentials.token {
        headers.push(("x-amz-security-token", token.clone()));
    }
    let names = headers.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(";");
    let lines: Vec<_> = headers.iter().map(|(name, value)| format!("{name}:{value}\n")).collect();
    let request = format!("GET\n{}\n\n{}\n{names}\n{empty_body}", uri.path(), lines.concat());

    let mut key = format!("AWS4{}", credentials.secret).into_bytes();
    for part in scope.split('/') {
        key = mac(&key, part);
    }
    let signature =
        hex(mac(&key, &format!("AWS4-HMAC-SHA256\n{time}\n{scope}\n{}", sha256(&request))));
    let authorization = format!(
        "AWS4-HMAC-SHA256 Credential={}/{scope}, SignedHeaders={names}, Signature={signature}",
        credentials.key
    );
    headers.push(("authorization", authorization));
    headers
}
