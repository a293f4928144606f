//! The settings that AWS's own tools use: variables first, then the profile in `~/.aws/`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::http::{Client, Failure, Response, failed, setting};
use crate::error::{At, Error, IfPresent, Result};

const METADATA_ENDPOINT: &str = "http://169.254.169.254";
const MOST_METADATA_BYTES: u64 = 64 << 10;

/// It has no `Debug`, so that it cannot reach a log.
#[derive(Clone, PartialEq, Eq)]
pub struct Credentials {
    pub key: String,
    pub secret: String,
    pub token: Option<String>,
}

type Section = BTreeMap<String, String>;

/// The chosen profile's settings, from both files.
pub struct Profile(Section);

impl Profile {
    pub fn load() -> Result<Self> {
        let chosen = setting("AWS_PROFILE")?;
        let name = chosen.as_deref().unwrap_or("default");
        let title = if name == "default" { name.to_owned() } else { format!("profile {name}") };
        let config = read_section("AWS_CONFIG_FILE", "config", &title)?;
        let keys = read_section("AWS_SHARED_CREDENTIALS_FILE", "credentials", name)?;
        if chosen.is_some() && config.is_none() && keys.is_none() {
            return Err(Error::usage("AWS_PROFILE names a profile that does not exist"));
        }
        Ok(Self(config.into_iter().chain(keys).flatten().collect()))
    }

    /// The first of `variables` that is set, or else the profile's `key`.
    fn get(&self, variables: &[&str], key: &str) -> Result<Option<String>> {
        for variable in variables {
            if let Some(value) = setting(variable)? {
                return Ok(Some(value));
            }
        }
        Ok(self.0.get(key).cloned())
    }

    pub fn region(&self) -> Result<String> {
        let region = self.get(&["AWS_REGION", "AWS_DEFAULT_REGION"], "region")?;
        Ok(region.unwrap_or_else(|| "us-east-1".into()))
    }

    pub fn endpoint(&self) -> Result<Option<String>> {
        self.get(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"], "endpoint_url")
    }

    /// Gives `None` if requests are to go unsigned.
    pub fn credentials(&self, client: &Client) -> Result<Option<Credentials>> {
        if let Some(credentials) = credentials_from(setting)? {
            return Ok(Some(credentials));
        }
        let in_profile = |name: &str| Ok(self.0.get(&name.to_ascii_lowercase()).cloned());
        if let Some(credentials) = credentials_from(in_profile)? {
            return Ok(Some(credentials));
        }
        let disabled = setting("AWS_EC2_METADATA_DISABLED")?;
        if !disabled.is_some_and(|disabled| disabled.eq_ignore_ascii_case("false")) {
            return Ok(None);
        }
        let endpoint = setting("AWS_EC2_METADATA_SERVICE_ENDPOINT")?;
        let endpoint = endpoint.as_deref().unwrap_or(METADATA_ENDPOINT).trim_end_matches('/');
        let asked = client.retrying(|| ask_metadata_service(client, endpoint));
        asked.map(Some).map_err(|error| error.during("asking the metadata service for keys"))
    }
}

fn credentials_from(get: impl Fn(&str) -> Result<Option<String>>) -> Result<Option<Credentials>> {
    match (get("AWS_ACCESS_KEY_ID")?, get("AWS_SECRET_ACCESS_KEY")?) {
        (Some(key), Some(secret)) => {
            Ok(Some(Credentials { key, secret, token: get("AWS_SESSION_TOKEN")? }))
        }
        (None, None) => Ok(None),
        _ => Err(Error::usage("set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither")),
    }
}

/// A section of the file that `variable` names, or else of `~/.aws/NAME`.
fn read_section(variable: &str, name: &str, title: &str) -> Result<Option<Section>> {
    let path = match (setting(variable)?, std::env::home_dir()) {
        (Some(path), _) => PathBuf::from(path),
        (None, Some(home)) => home.join(".aws").join(name),
        (None, None) => return Ok(None),
    };
    let Some(text) = std::fs::read_to_string(&path).if_present().at(&path)? else {
        return Ok(None);
    };
    let heading = format!("[{title}]");
    let mut lines = text.lines().map(str::trim);
    if !lines.any(|line| line.starts_with(&heading)) {
        return Ok(None);
    }
    // A comment may become an entry too, under a key that nobody asks for.
    let entries = lines.take_while(|line| !line.starts_with('[')).filter_map(|line| {
        let (key, value) = line.split_once('=')?;
        Some((key.trim().to_ascii_lowercase(), value.trim().to_owned()))
    });
    Ok(Some(entries.collect()))
}

/// The keys of this machine's role, by version 2 of EC2's protocol. No proxy may see them.
fn ask_metadata_service(client: &Client, endpoint: &str) -> Result<Credentials, Failure> {
    let agent = client.agent();
    let request = agent.put(format!("{endpoint}/latest/api/token"));
    let request = request.header("x-aws-ec2-metadata-token-ttl-seconds", "60");
    let session = text_of(request.config().proxy(None).max_redirects(0).build().send_empty()?)?;
    let get = |role: &str| {
        let url = format!("{endpoint}/latest/meta-data/iam/security-credentials/{role}");
        let request = agent.get(url).header("x-aws-ec2-metadata-token", session.trim());
        text_of(request.config().proxy(None).max_redirects(0).build().call()?)
    };
    let role = get("")?;
    let no_keys = || failed("its answer holds no keys");
    let keys: serde_json::Value =
        serde_json::from_str(&get(role.trim())?).map_err(|_| no_keys())?;
    let field = |name: &str| keys[name].as_str().map(str::to_owned).ok_or_else(no_keys);
    Ok(Credentials {
        key: field("AccessKeyId")?,
        secret: field("SecretAccessKey")?,
        token: Some(field("Token")?),
    })
}

fn text_of(mut response: Response) -> Result<String, Failure> {
    if !response.status().is_success() {
        return Err(failed(format!("it answers {}", response.status())).into());
    }
    Ok(response.body_mut().with_config().limit(MOST_METADATA_BYTES).read_to_string()?)
}
