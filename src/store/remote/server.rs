//! Asks a server for one range of a file, and accepts nothing but that range.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, percent_encode};
use rustix::io::Errno;
use ureq::http::StatusCode;

use super::http::{Client, Failure, Response, failed, header};
use super::s3::Object;
use crate::error::{Error, Result};
use crate::url::{Scheme, Url};

/// What people type in a URL, and a request cannot carry. All that is not ASCII is escaped too.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');
/// S3 names its error within so many bytes.
const ERROR_BYTES: u64 = 1024;

enum Target {
    Web { url: String, authorization: Option<String> },
    S3(Object),
}

/// The way to one file.
pub struct Server {
    client: Arc<Client>,
    target: Target,
}

/// A range of a file, cut short only by the file's end.
#[derive(Default)]
pub struct Answer {
    pub bytes: Vec<u8>,
    pub file_length: u64,
    /// Changes when the file does: its entity tag, or else its time.
    pub tag: Option<String>,
}

impl Server {
    pub fn new(client: Arc<Client>, url: Url) -> Result<Self> {
        if url.scheme == Scheme::S3 {
            return Ok(Self { target: Target::S3(Object::new(&client, url)?), client });
        }
        let authorization = url.login.map(|login| {
            let mut login: Vec<u8> = percent_decode(login).collect();
            if !login.contains(&b':') {
                login.push(b':');
            }
            format!("Basic {}", BASE64_STANDARD.encode(login))
        });
        let url = Url { login: None, fragment: None, ..url }.to_path();
        let url = percent_encode(url.as_os_str().as_encoded_bytes(), ESCAPED).to_string();
        Ok(Self { client, target: Target::Web { url, authorization } })
    }

    /// `range` must not be empty.
    pub fn fetch(&self, range: &Range<u64>) -> Result<Answer> {
        self.client.retrying(|| {
            let response = self.get(&format!("bytes={}-{}", range.start, range.end - 1))?;
            match response.status() {
                StatusCode::PARTIAL_CONTENT | StatusCode::OK => read_range(response, range),
                // The file ends before the range starts. If that is news, it has been replaced.
                StatusCode::RANGE_NOT_SATISFIABLE => Ok(Answer::default()),
                _ => Err(self.explain(response)),
            }
        })
    }

    fn get(&self, range: &str) -> Result<Response, Failure> {
        match &self.target {
            Target::Web { url, authorization } => self.follow(url, authorization.as_deref(), range),
            Target::S3(object) => {
                let response = object.get(&self.client, range)?;
                match header(&response, "location") {
                    Some(url) if response.status().is_redirection() => {
                        self.follow(url, None, range)
                    }
                    _ => Ok(response),
                }
            }
        }
    }

    /// Redirects are followed anew each time, since what they lead to often expires.
    fn follow(
        &self,
        url: &str,
        authorization: Option<&str>,
        range: &str,
    ) -> Result<Response, Failure> {
        let mut request = self.client.agent().get(url).header("range", range);
        if let Some(authorization) = authorization {
            request = request.header("authorization", authorization);
        }
        let is_secure = url.starts_with(Scheme::Https.prefix());
        Ok(request.config().https_only(is_secure).build().call()?)
    }

    fn explain(&self, response: Response) -> Failure {
        let status = response.status();
        let seconds = header(&response, "retry-after").and_then(|text| text.parse().ok());
        let mut cause = format!("the server answers {status}");
        if let Target::S3(object) = &self.target {
            if let Some(code) = s3_error_code(response) {
                cause = format!("{cause} ({code})");
            }
            if !object.is_signed() {
                cause += " to an unsigned request";
            }
        }
        match status.as_u16() {
            401 | 403 => Error::from(Errno::ACCESS).during(cause).into(),
            404 | 410 => Error::from(Errno::NOENT).during(cause).into(),
            408 | 429 | 500 | 502..=504 => {
                Failure::Transient(failed(cause), Duration::from_secs(seconds.unwrap_or(0)))
            }
            _ => failed(cause).into(),
        }
    }
}

/// A word such as `NoSuchBucket`. The rest of the body may quote the request's credentials.
fn s3_error_code(response: Response) -> Option<String> {
    let mut body = Vec::new();
    response.into_body().into_reader().take(ERROR_BYTES).read_to_end(&mut body).ok()?;
    let body = String::from_utf8_lossy(&body);
    let (code, _) = body.split_once("<Code>")?.1.split_once("</Code>")?;
    code.bytes().all(|byte| byte.is_ascii_alphabetic()).then(|| code.to_owned())
}

/// The range that a response says it holds, and the length of the file.
fn stated_range(response: &Response) -> Option<(Range<u64>, u64)> {
    if response.status() == StatusCode::OK {
        let length = header(response, "content-length")?.parse().ok()?;
        // A server that has ranges may still send a short file whole.
        let has_ranges = header(response, "accept-ranges") == Some("bytes");
        return (has_ranges || length == 0).then_some((0..length, length));
    }
    let text = header(response, "content-range")?.strip_prefix("bytes ")?;
    let (range, length) = text.split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let end = last.parse::<u64>().ok()?.checked_add(1)?;
    Some((first.parse().ok()?..end, length.parse().ok()?))
}

fn read_range(response: Response, wanted: &Range<u64>) -> Result<Answer, Failure> {
    let is_wanted = |(range, file_length): &(Range<u64>, u64)| {
        range.start <= range.end && *range == (wanted.start..wanted.end.min(*file_length))
    };
    let Some((range, file_length)) = stated_range(&response).filter(is_wanted) else {
        let cause = match response.status() {
            StatusCode::OK => "the server does not serve ranges of this file; download it first",
            _ => "the server sends another range than the one asked for",
        };
        return Err(failed(cause).into());
    };
    if header(&response, "content-encoding").is_some_and(|coding| coding != "identity") {
        return Err(failed("the server sends the file encoded; download it first").into());
    }
    let tag = header(&response, "etag").or(header(&response, "last-modified")).map(str::to_owned);
    let count = range.end - range.start;
    let mut bytes = Vec::with_capacity(count as usize);
    // Only a body that is read to its end frees the connection for the next request.
    let mut body = response.into_body().into_reader().take(count + 1);
    body.read_to_end(&mut bytes).map_err(ureq::Error::from)?;
    if bytes.len() as u64 != count {
        let error = failed("the server's answer has the wrong length");
        return Err(Failure::Transient(error, Duration::ZERO));
    }
    Ok(Answer { bytes, file_length, tag })
}
