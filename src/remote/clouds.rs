//! Opening an object store with the settings in the environment.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::multipart::MultipartStore;
use object_store::{ClientOptions, ObjectStore, ObjectStoreScheme, RetryConfig};
use url::Url;

use super::network::Connector;
use super::to_io;

/// The endings of the variables that hold credentials, or that say where to get them.
const CREDENTIALS: [&str; 10] = [
    "_ACCESS_KEY",
    "_ACCOUNT_KEY",
    "_MASTER_KEY",
    "_SAS_KEY",
    "_SAS_TOKEN",
    "_STORAGE_TOKEN",
    "_CLIENT_SECRET",
    "_TOKEN_FILE",
    "_CREDENTIALS_RELATIVE_URI",
    "_CREDENTIALS_FULL_URI",
];

/// The variables of one cloud.
struct CloudSettings(Vec<(String, String)>);

impl CloudSettings {
    fn of(cloud: &ObjectStoreScheme) -> Self {
        let prefix = match cloud {
            ObjectStoreScheme::AmazonS3 => "AWS_",
            ObjectStoreScheme::GoogleCloudStorage => "GOOGLE_",
            ObjectStoreScheme::MicrosoftAzure => "AZURE_",
            _ => return Self(Vec::new()),
        };
        let variables = std::env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        });
        Self(variables.filter(|(name, _)| name.starts_with(prefix)).collect())
    }

    fn endpoints(&self) -> impl Iterator<Item = &str> {
        let is_endpoint = |name: &str| name.contains("ENDPOINT") || name.ends_with("BASE_URL");
        self.0.iter().filter(move |(name, _)| is_endpoint(name)).map(|(_, value)| value.as_str())
    }

    fn has_credentials(&self) -> bool {
        self.0.iter().any(|(name, _)| CREDENTIALS.iter().any(|end| name.ends_with(end)))
    }
}

/// A cloud's store, in which several processes can send the parts of one upload.
pub(super) trait Bucket: ObjectStore + MultipartStore {}

impl<T: ObjectStore + MultipartStore> Bucket for T {}

/// The store at `root`, such as `s3://bucket`.
pub(super) fn open(root: &Url) -> io::Result<Arc<dyn ObjectStore>> {
    open_bucket(root)?.map_or_else(|| web_dav(root), |bucket| Ok(bucket))
}

/// The store at `root`, unless that is a web server.
pub(super) fn open_bucket(root: &Url) -> io::Result<Option<Arc<dyn Bucket>>> {
    let (cloud, _) = ObjectStoreScheme::parse(root).map_err(io::Error::other)?;
    let settings = CloudSettings::of(&cloud);
    // Whoever writes `http://` means it.
    let options = options(settings.endpoints().any(|url| url.starts_with("http://")));
    macro_rules! configured {
        ($builder:ty) => {{
            let builder = <$builder>::new().with_url(root.as_str()).with_client_options(options);
            let known = settings
                .0
                .iter()
                .filter_map(|(name, value)| Some((name.to_ascii_lowercase().parse().ok()?, value)));
            let builder = known.fold(builder, |all, (key, value)| all.with_config(key, value));
            let store = builder.with_http_connector(Connector).with_retry(retries()).build();
            Ok(Some(Arc::new(store.map_err(to_io)?)))
        }};
    }
    match cloud {
        ObjectStoreScheme::AmazonS3 => configured!(AmazonS3Builder),
        ObjectStoreScheme::GoogleCloudStorage => configured!(GoogleCloudStorageBuilder),
        ObjectStoreScheme::MicrosoftAzure => configured!(MicrosoftAzureBuilder),
        _ => Ok(None),
    }
}

/// The web server at `root` as a store, which can take a file by `PUT`.
pub(super) fn web_dav(root: &Url) -> io::Result<Arc<dyn ObjectStore>> {
    let builder = HttpBuilder::new().with_url(root.as_str()).with_client_options(options(true));
    let store = builder.with_http_connector(Connector).with_retry(retries()).build();
    Ok(Arc::new(store.map_err(to_io)?))
}

/// The store and the key behind the `https://` address of an object, if the environment has
/// credentials for its cloud. Without any, a store would ask a metadata service.
pub(super) fn bucket_behind(url: &Url) -> Option<(Arc<dyn ObjectStore>, String)> {
    let (cloud, key) = ObjectStoreScheme::parse(url).ok()?;
    let settings = CloudSettings::of(&cloud);
    let is_ours = settings.has_credentials() && settings.endpoints().next().is_none();
    let is_signed = url.query().is_some();
    (is_ours && !is_signed).then(|| Some((open(url).ok()?, key.to_string())))?
}

/// The client's options, with no timeout, since a transfer may take days.
pub(super) fn options(allows_http: bool) -> ClientOptions {
    ClientOptions::new().with_allow_http(allows_http).with_timeout_disabled()
}

/// Retries that are limited in number only, however late in a transfer they are needed.
fn retries() -> RetryConfig {
    RetryConfig { retry_timeout: Duration::MAX, ..RetryConfig::default() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_region_or_a_profile_is_no_credential() {
        let settings = |names: &[&str]| {
            CloudSettings(names.iter().map(|&name| (name.to_owned(), "x".to_owned())).collect())
        };
        let others =
            ["AWS_REGION", "AWS_PROFILE", "AWS_SSE_KMS_KEY_ID", "AZURE_STORAGE_ACCOUNT_NAME"];
        assert!(!settings(&[]).has_credentials() && !settings(&others).has_credentials());
        assert!(settings(&["AWS_SECRET_ACCESS_KEY"]).has_credentials());
    }
}
