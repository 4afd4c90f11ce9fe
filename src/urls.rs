//! Telling URLs from paths, and showing them without passwords, tokens and signatures.

use std::path::Path;

const BUCKET_SCHEMES: [&str; 7] = ["s3", "s3a", "gs", "az", "azure", "abfs", "abfss"];
const WEB_SCHEMES: [&str; 2] = ["http", "https"];
const HIDDEN: &str = "***";
/// What the names of secret parameters contain.
const SECRET_NAMES: [&str; 9] =
    ["sig", "key", "token", "pass", "pw", "pin", "secret", "auth", "code"];

/// A URL as it was written, with nothing decoded.
pub(crate) struct UrlParts<'a> {
    pub scheme: &'a str,
    /// The scheme and the host: `s3://bucket`.
    pub root: &'a str,
    /// All that follows the root and its slash.
    pub key: &'a str,
}

impl<'a> UrlParts<'a> {
    /// Gives `None` for a local path.
    pub fn of(path: &'a Path) -> Option<Self> {
        let url = path.to_str()?;
        let (scheme, rest) = url.split_once("://")?;
        let (host, key) = rest.split_once('/').unwrap_or((rest, ""));
        Some(Self { scheme, root: &url[..scheme.len() + "://".len() + host.len()], key })
    }
}

/// Whether `path` is a URL of any scheme, which may be one that only a session's own store has.
pub(crate) fn is_url(path: impl AsRef<Path>) -> bool {
    UrlParts::of(path.as_ref()).is_some()
}

/// Whether `path` is an `http` or `https` address.
pub(crate) fn is_on_web(path: impl AsRef<Path>) -> bool {
    has_scheme(path.as_ref(), &WEB_SCHEMES)
}

/// Whether `path` is a URL of S3, Google Cloud Storage or Azure.
pub(crate) fn is_in_bucket(path: impl AsRef<Path>) -> bool {
    has_scheme(path.as_ref(), &BUCKET_SCHEMES)
}

fn has_scheme(path: &Path, schemes: &[&str]) -> bool {
    UrlParts::of(path)
        .is_some_and(|url| schemes.iter().any(|it| it.eq_ignore_ascii_case(url.scheme)))
}

/// `url` without its secrets. Anything that is no URL stays as it is.
///
/// Any parameter of a web address may be a secret, so only short numbers and dates are kept. They
/// tell one page of a dump from the next.
pub(crate) fn shown(url: &str) -> String {
    let is_scheme = |(scheme, _): &(&str, &str)| scheme.chars().all(|c| c.is_ascii_alphanumeric());
    let Some((scheme, rest)) = url.split_once("://").filter(is_scheme) else {
        return url.to_owned();
    };
    let is_web = is_on_web(url);
    // A password with a `/` in it makes the URL invalid, and must not be in the error about that.
    let authority_end = rest.find(['/', '?', '#']).filter(|_| url::Url::parse(url).is_ok());
    let (user, rest) = match rest[..authority_end.unwrap_or(rest.len())].rfind('@') {
        Some(at) => (Some(&rest[..at]), &rest[at + 1..]),
        None => (None, rest),
    };
    let user = user.map_or_else(String::new, |user| match user.split_once(':') {
        Some((name, password)) if !password.is_empty() => format!("{name}:{HIDDEN}@"),
        // On the web a lone name is a token. In Azure it is a container.
        _ if is_web => format!("{HIDDEN}@"),
        _ => format!("{user}@"),
    });
    // Some services put a token after the `#`.
    let start = rest.find('?').or(rest.find('#').filter(|&at| rest[at..].contains('=')));
    let Some((path, query)) = start.map(|at| rest.split_at(at + 1)) else {
        return format!("{scheme}://{user}{rest}");
    };
    let parameters = query.split('&').map(|parameter| {
        let (name, value) = parameter.split_at(parameter.find('=').map_or(0, |at| at + 1));
        let is_secret = SECRET_NAMES.iter().any(|part| name.to_ascii_lowercase().contains(part));
        match value.starts_with(HIDDEN) || !is_secret && (!is_web || is_number_or_date(value)) {
            true => parameter.to_owned(),
            false => format!("{name}{HIDDEN}"),
        }
    });
    format!("{scheme}://{user}{path}{}", parameters.collect::<Vec<_>>().join("&"))
}

/// Whether `value` is a short number or a date. In a message, a line and a column may follow it.
fn is_number_or_date(value: &str) -> bool {
    let is_short = value.split(':').all(|part| part.len() <= "2000-01-01".len());
    is_short && value.bytes().all(|byte| byte.is_ascii_digit() || b"-:".contains(&byte))
}

/// `text` with each URL in it as it may be [`shown`].
pub(crate) fn without_secrets(text: &str) -> String {
    let word = |word: &str| {
        let Some(at) = word.find("://") else { return word.to_owned() };
        let start = word[..at].trim_end_matches(|c: char| c.is_ascii_alphanumeric()).len();
        let is_punctuation = |c: char| c.is_whitespace() || "\"'`):;,.".contains(c);
        let end = word.trim_end_matches(is_punctuation).len().max(at + "://".len());
        format!("{}{}{}", &word[..start], shown(&word[start..end]), &word[end..])
    };
    text.split_inclusive(char::is_whitespace).map(word).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_secrets_are_hidden() {
        for (url, expected) in [
            ("https://ann:p@ss@host/a.xml", "https://ann:***@host/a.xml"),
            ("https://ann:p/ss@host/a.xml", "https://ann:***@host/a.xml"),
            ("https://token@host/a@b.xml", "https://***@host/a@b.xml"),
            ("http://h?x=abc&page=2&pin=1234&abc", "http://h?x=***&page=2&pin=***&***"),
            ("s3://id:secret@bucket/a?.xml", "s3://id:***@bucket/a?.xml"),
            ("abfss://raw@account/a?sp=r&sig=abc", "abfss://raw@account/a?sp=r&sig=***"),
            ("https://h/a#token=abc", "https://h/a#token=***"),
            ("folder/a?b=c", "folder/a?b=c"),
        ] {
            assert_eq!(shown(url), expected);
            assert_eq!(without_secrets(&format!("at '{url}': no")), format!("at '{expected}': no"));
            assert_eq!(shown(expected), expected);
        }
    }
}
