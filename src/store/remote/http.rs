//! Connections, time-outs, and trying a request again.

use std::sync::Arc;
use std::time::Duration;

use ureq::config::RedirectAuthHeaders;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Body};

use crate::error::{Error, ErrorKind, Result};
use crate::system::locks::Mutex;

pub type Response = ureq::http::Response<Body>;

/// The most requests that one read makes side by side.
pub const CONNECTIONS: usize = 8;
const TIMEOUT_SECONDS: u32 = 30;
const TRIES: u32 = 5;
const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A whole request may take so many time-outs, which ends one that only trickles.
const TIMEOUTS_PER_REQUEST: u32 = 10;

/// Why one try of a request failed.
pub enum Failure {
    /// Another try may work, after at least this pause.
    Transient(Error, Duration),
    Permanent(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Permanent(error)
    }
}

impl From<ureq::Error> for Failure {
    /// ureq's own words are used only where they cannot hold a URL.
    fn from(error: ureq::Error) -> Self {
        use ureq::Error as Cause;
        let transient = |cause: &str| Self::Transient(failed(cause), Duration::ZERO);
        let permanent = |cause: &str| Self::Permanent(failed(cause));
        match error {
            Cause::Timeout(_) => transient("the server does not answer in time"),
            Cause::HostNotFound => transient("the server's name is unknown"),
            Cause::ConnectionFailed => transient("cannot connect to the server"),
            Cause::ConnectProxyFailed(_) => transient("the proxy does not connect to the server"),
            Cause::Io(error) => match error.downcast::<rustls::Error>() {
                Ok(error) => Cause::Rustls(error).into(),
                Err(error) => transient(&format!("the connection fails: {}", Error::from(error))),
            },
            Cause::Rustls(error @ rustls::Error::InvalidCertificate(_)) => permanent(&format!(
                "{error}; SSL_CERT_FILE names the certificates that are trusted"
            )),
            Cause::Rustls(error) => permanent(&format!("TLS fails: {error}")),
            Cause::TooManyRedirects => permanent("the server redirects without end"),
            Cause::RequireHttpsOnly(_) => permanent("the server redirects from https to http"),
            Cause::Http(_) | Cause::BadUri(_) => permanent("the URL or a redirect is not valid"),
            _ => permanent("the server's answer is not valid HTTP"),
        }
    }
}

pub fn failed(cause: impl Into<String>) -> Error {
    Error::new(ErrorKind::Io, cause)
}

/// A variable of the environment. An empty one counts as not set.
pub fn setting(name: &str) -> Result<Option<String>> {
    match std::env::var(name) {
        Ok(value) if !value.is_empty() => Ok(Some(value)),
        Ok(_) | Err(std::env::VarError::NotPresent) => Ok(None),
        Err(_) => Err(Error::usage(format!("{name} is not valid UTF-8"))),
    }
}

fn positive_setting(name: &str, default: u32) -> Result<u32> {
    match setting(name)?.map(|text| text.parse()) {
        None => Ok(default),
        Some(Ok(number @ 1..)) => Ok(number),
        Some(_) => Err(Error::usage(format!("{name} must be a whole number above 0"))),
    }
}

pub fn header<'a>(response: &'a Response, name: &str) -> Option<&'a str> {
    response.headers().get(name)?.to_str().ok()
}

/// The system's certificates, or those that `SSL_CERT_FILE` names, and those of `AWS_CA_BUNDLE`.
fn trusted_certificates() -> Result<RootCerts> {
    let mut found = rustls_native_certs::load_native_certs();
    if let Some(bundle) = setting("AWS_CA_BUNDLE")? {
        let more = rustls_native_certs::load_certs_from_paths(Some(bundle.as_ref()), None);
        found.certs.extend(more.certs);
        found.errors.extend(more.errors);
    }
    for error in found.errors {
        log::warn!("some certificates cannot be read: {error}");
    }
    Ok(found.certs.iter().map(|der| Certificate::from_der(der).to_owned()).into())
}

/// Open connections, and the process that they belong to.
struct Connections {
    agent: Agent,
    process: u32,
}

pub struct Client {
    connections: Mutex<Connections>,
    tries: u32,
}

impl Client {
    pub fn new() -> Result<Self> {
        let seconds = positive_setting("FOLCAFS_HTTP_TIMEOUT", TIMEOUT_SECONDS)?;
        let timeout = Duration::from_secs(seconds.into());
        #[allow(deprecated, reason = "the other provider is a large C library; see docs/design.md")]
        let cryptography = rustls::crypto::ring::default_provider();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(Arc::new(cryptography))
            .root_certs(trusted_certificates()?);
        let config = Agent::config_builder()
            .tls_config(tls.build())
            .user_agent(concat!("folcafs/", env!("CARGO_PKG_VERSION")))
            .accept_encoding("identity")
            .http_status_as_error(false)
            .redirect_auth_headers(RedirectAuthHeaders::SameHost)
            .max_idle_connections_per_host(CONNECTIONS)
            .timeout_resolve(Some(timeout))
            .timeout_connect(Some(timeout))
            .timeout_per_read(Some(timeout))
            .timeout_per_write(Some(timeout))
            .timeout_global(Some(timeout * TIMEOUTS_PER_REQUEST));
        let connections = Connections { agent: config.build().into(), process: std::process::id() };
        let tries = positive_setting("FOLCAFS_HTTP_TRIES", TRIES)?;
        Ok(Self { connections: Mutex::new(connections), tries })
    }

    pub fn agent(&self) -> Agent {
        let mut connections = self.connections.lock();
        if connections.process != std::process::id() {
            // After a fork they are the parent's. Using them would take its answers, and closing
            // them would cut it off.
            let agent = connections.agent.config().new_agent();
            std::mem::forget(std::mem::replace(&mut connections.agent, agent));
            connections.process = std::process::id();
        }
        connections.agent.clone()
    }

    /// Runs `request` until it works or fails for good, with pauses that double.
    pub fn retrying<T>(&self, mut request: impl FnMut() -> Result<T, Failure>) -> Result<T> {
        let mut pause = FIRST_PAUSE;
        let mut tries = 1;
        loop {
            match request() {
                Ok(value) => return Ok(value),
                Err(Failure::Permanent(error)) => return Err(error),
                Err(Failure::Transient(error, _)) if tries == self.tries => {
                    return Err(error.during(format_args!("try {tries} of {tries}")));
                }
                Err(Failure::Transient(error, least_pause)) => {
                    log::info!("trying again: {error}");
                    // Jobs that failed together should not come back together.
                    let jitter = pause.mul_f64((crate::system::random() % 512) as f64 / 1024.0);
                    std::thread::sleep((pause + jitter).max(least_pause).min(LONGEST_PAUSE));
                }
            }
            pause = (2 * pause).min(LONGEST_PAUSE);
            tries += 1;
        }
    }
}
