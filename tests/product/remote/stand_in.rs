//! An object store in memory, with the part of the XML API that S3 and Google's store have in common.

use std::collections::BTreeMap;
use std::io;
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard};

use super::server::{Request, Server, tag_of};
use crate::support::{Folder, Outcome, outcome};

pub struct StandIn {
    pub folder: Folder,
    pub server: Server,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
pub struct State {
    /// By `bucket/key`.
    pub objects: BTreeMap<String, Vec<u8>>,
    /// The parts of each upload that is open.
    pub uploads: BTreeMap<String, BTreeMap<usize, Vec<u8>>>,
}

impl StandIn {
    pub fn new() -> Self {
        Self::with(|_, _| Ok(false))
    }

    /// `fault` sees each request first, and tells whether it has dealt with it.
    pub fn with(
        fault: impl Fn(&mut Request, &Mutex<State>) -> io::Result<bool> + Send + Sync + 'static,
    ) -> Self {
        let state = Arc::new(Mutex::default());
        let shared = Arc::clone(&state);
        let server = Server::new(move |request| match fault(request, &shared)? {
            true => Ok(()),
            false => request.body().and_then(|body| answer(request, body, &shared)),
        });
        Self { folder: Folder::new(), server, state }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn put(&self, name: &str, content: impl AsRef<[u8]>) {
        self.state().objects.insert(name.to_owned(), content.as_ref().to_vec());
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.state().objects[name].clone()).unwrap()
    }

    pub fn names(&self) -> Vec<String> {
        self.state().objects.keys().cloned().collect()
    }

    /// Has `command` find both `s3://` and `gs://` here.
    pub fn connect(&self, mut command: Command) -> Command {
        let account = r#"{"disable_oauth": true, "client_email": "", "private_key": "", "private_key_id": ""}"#;
        command.env_clear().env("TMPDIR", self.folder.path("")).envs([
            ("AWS_ENDPOINT", self.server.url.as_str()),
            ("AWS_ACCESS_KEY_ID", "tests"),
            ("AWS_SECRET_ACCESS_KEY", "secret"),
            ("AWS_DISABLE_BULK_DELETE", "true"),
            ("GOOGLE_BASE_URL", &self.server.url),
            ("GOOGLE_SERVICE_ACCOUNT_KEY", account),
        ]);
        command
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        self.connect(self.folder.command(arguments))
    }

    pub fn run(&self, arguments: &[&str]) -> Outcome {
        outcome(&mut self.command(arguments), b"")
    }

    pub fn sql(&self, script: &str) -> Outcome {
        self.run(&["sql", script, "--format", "csv", "--memory", "64MiB"])
    }
}

fn decoded(text: &str) -> String {
    let pair = format!("={}", text.replace('+', "%2B").replace('&', "%26"));
    url::form_urlencoded::parse(pair.as_bytes()).next().unwrap().1.into_owned()
}

pub fn answer(request: &mut Request, body: Vec<u8>, state: &Mutex<State>) -> io::Result<()> {
    let target = request.target.clone();
    let (path, query) = target.split_once('?').unwrap_or((&target, ""));
    let query: BTreeMap<_, _> = url::form_urlencoded::parse(query.as_bytes()).collect();
    let (name, mut state) = (decoded(&path[1..]), state.lock().unwrap());
    let tag = format!("ETag: {}\n", tag_of(&body));
    match (&*request.method, query.contains_key("uploadId")) {
        ("GET", _) if query.contains_key("list-type") => {
            let parameter = |name| query.get(name).map_or("", |value| &**value);
            let list = listing(&state, &name, parameter("prefix"), parameter("delimiter") == "/");
            request.reply(200, "", list.as_bytes())
        }
        ("GET" | "HEAD", _) => match state.objects.get(&name).cloned() {
            Some(content) => {
                drop(state);
                request.file(&content, usize::MAX)
            }
            None => request.reply(404, "", b""),
        },
        ("POST", false) => {
            state.uploads.insert(name, BTreeMap::new());
            request.reply(200, "", b"<Result><UploadId>1</UploadId></Result>")
        }
        ("PUT", true) => {
            let number = query["partNumber"].parse().unwrap();
            state.uploads.get_mut(&name).map(|parts| parts.insert(number, body));
            request.reply(200, &tag, b"")
        }
        ("POST", true) => {
            let whole = state.uploads.remove(&name).unwrap().into_values().flatten().collect();
            state.objects.insert(name, whole);
            request.reply(200, &tag, b"<Result><ETag>1</ETag></Result>")
        }
        ("PUT", false) => {
            state.objects.insert(name, body);
            request.reply(200, &tag, b"")
        }
        (_, is_upload) => {
            _ = if is_upload {
                state.uploads.remove(&name).is_some()
            } else {
                state.objects.remove(&name).is_some()
            };
            request.reply(204, "", b"")
        }
    }
}

fn listing(state: &State, bucket: &str, prefix: &str, is_shallow: bool) -> String {
    let (mut objects, mut folders) = (String::new(), std::collections::BTreeSet::new());
    for (name, content) in &state.objects {
        let key = name.strip_prefix(bucket).and_then(|rest| rest.strip_prefix('/'));
        let Some(rest) = key.and_then(|key| key.strip_prefix(prefix)) else { continue };
        match rest.split_once('/').filter(|_| is_shallow) {
            Some((folder, _)) => _ = folders.insert(format!("{prefix}{folder}/")),
            None => {
                objects += &format!(
                    "<Contents><Key>{prefix}{rest}</Key><Size>{}</Size><ETag>{}</ETag>\
                     <LastModified>2026-01-01T00:00:00Z</LastModified></Contents>",
                    content.len(),
                    tag_of(content)
                );
            }
        }
    }
    let folder = |name| format!("<CommonPrefixes><Prefix>{name}</Prefix></CommonPrefixes>");
    format!("<Result>{objects}{}</Result>", folders.iter().map(folder).collect::<String>())
}
