//! Ordinary web servers.

use std::io;
use std::sync::Arc;

use super::server::{Request, Server};
use super::stand_in::StandIn;
use crate::support::{Folder, Outcome, outcome, shuffled_and_sorted};

type Behaviour = fn(&mut Request, &[u8]) -> io::Result<()>;

const BEHAVIOURS: [(&str, Behaviour); 6] = [
    ("complete", |request, content| request.file(content, usize::MAX)),
    ("without ranges", |request, content| request.reply(200, "", content)),
    ("without a length", |request, content| request.send(200, "", content)),
    ("chunked", |request, content| {
        request.send(200, "Transfer-Encoding: chunked\n", &chunked(content))
    }),
    ("without HEAD", |request, content| match &*request.method {
        "GET" => request.file(content, usize::MAX),
        _ => request.reply(405, "", b""),
    }),
    ("redirecting", |request, content| match (&*request.method, &*request.target) {
        ("GET", "/signed?sig=a%2Fb") => request.file(content, usize::MAX),
        (_, "/signed?sig=a%2Fb") => request.reply(403, "", b""),
        _ => request.reply(302, "Location: /signed?sig=a%2Fb\n", b""),
    }),
];

fn chunked(content: &[u8]) -> Vec<u8> {
    let chunk =
        |bytes: &[u8]| [format!("{:x}\r\n", bytes.len()).as_bytes(), bytes, b"\r\n"].concat();
    content.chunks(100).chain([&[][..]]).flat_map(chunk).collect()
}

fn serve(behaviour: Behaviour, content: impl Into<Vec<u8>>) -> Server {
    let content = content.into();
    Server::new(move |request| behaviour(request, &content))
}

/// Without any proxy, and with `patience` in seconds.
fn run_within(patience: &str, folder: &Folder, arguments: &[&str]) -> Outcome {
    let mut command = folder.command(arguments);
    command.env_clear().env("TMPDIR", folder.path("")).env("SLICESORT_NETWORK_TIMEOUT", patience);
    outcome(&mut command, b"")
}

fn run(folder: &Folder, arguments: &[&str]) -> Outcome {
    run_within("5", folder, arguments)
}

fn sort(server: &Server) -> Outcome {
    run_within("0.5", &Folder::new(), &["sort", &format!("{}/in.xml", server.url), "--by", "@k"])
}

#[test]
fn every_kind_of_server_gives_every_format_at_the_address_as_it_is_written() {
    let folder = Folder::new();
    for format in ["xml", "csv", "jsonl", "parquet", "arrow", "arrows"] {
        let file = format!("t.{format}");
        run(&folder, &["sql", "SELECT * FROM generate_series(1, 100) t(n)", "-o", &file]).bytes();
        let stored_as =
            if format.starts_with("arrow") { "arrow" } else { format }.replace("jsonl", "json");
        for (name, behaviour) in BEHAVIOURS {
            let (server, target) =
                (serve(behaviour, folder.read(&file)), format!("/a%3Ab//{file}?q=x%3Ay&p=*"));
            let url = format!("{}{target}#part", server.url);
            let script = format!(
                "CREATE EXTERNAL TABLE t STORED AS {stored_as} LOCATION '{url}';
                 SELECT sum(n) AS n FROM (SELECT n FROM t UNION ALL SELECT n FROM '{url}')"
            );
            let outcome = run(&folder, &["sql", &script, "--format", "csv"]);
            assert_eq!(outcome.stdout, b"n\n10100\n", "{format}, {name}: {}", outcome.stderr);
            let is_meant =
                |request: &String| request.ends_with(&target) || request.contains("/signed");
            assert!(server.requests().iter().all(is_meant), "{:?}", server.requests());
        }
    }
    assert!(folder.names().iter().all(|name| name.starts_with("t.")));
}

#[test]
fn a_document_comes_from_every_kind_of_server_with_one_download() {
    let (shuffled, sorted) = shuffled_and_sorted(50);
    for (name, behaviour) in BEHAVIOURS {
        assert!(sort(&serve(behaviour, shuffled.clone())).text() == sorted, "{name}");
    }
    let once: Behaviour = |request, content| match (&*request.method, request.number) {
        ("GET", 0) => request.send(200, "", content),
        _ => request.reply(403, "", b""),
    };
    assert!(sort(&serve(once, shuffled)).text() == sorted);
}

#[test]
fn a_download_goes_on_after_drops_stalls_and_passing_errors() {
    let (shuffled, sorted) = shuffled_and_sorted(50);
    let behaviours: [Behaviour; 4] = [
        |request, content| request.file(content, 2000),
        |request, content| request.file(content, 20_000).and_then(|()| request.stall()),
        |request, content| match request.number % 3 {
            1 => request.reply(503, "", b""),
            _ => request.file(content, 20_000),
        },
        // Nothing tells its version, so the start is read again and compared.
        |request, content| {
            let (body, most) = (chunked(content), (request.number + 1) * 15_000);
            request.send(200, "Transfer-Encoding: chunked\n", &body[..most.min(body.len())])
        },
    ];
    for (number, behaviour) in behaviours.into_iter().enumerate() {
        assert!(sort(&serve(behaviour, shuffled.clone())).text() == sorted, "{number}");
    }
}

#[test]
fn two_versions_are_never_joined() {
    for has_tag in [true, false] {
        let versions = Arc::new(shuffled_and_sorted(50));
        let server = Server::new(move |request| {
            let (content, most) =
                if request.number == 0 { (&versions.0, 20_000) } else { (&versions.1, usize::MAX) };
            let (content, length) =
                (content.as_bytes(), format!("Content-Length: {}\n", content.len()));
            match has_tag {
                true => request.file(content, most),
                false => request.send(200, &length, &content[..most.min(content.len())]),
            }
        });
        sort(&server).assert_error("it has changed while it was being read");
    }
}

#[test]
fn a_server_that_never_gives_all_is_reported() {
    let cases: [(Behaviour, &str); 4] = [
        (|request, _| request.stall(), "stalled 3 times"),
        (|request, all| request.file(all, 0).and_then(|()| request.stall()), "stalled 3 times"),
        (|request, all| request.send(200, "Content-Length: 5\n", all), "cannot read"),
        (|request, _| request.reply(404, "", b"<html/>"), "the server answers 404 Not Found"),
    ];
    for (behaviour, phrase) in cases {
        let server = serve(behaviour, "<r/>");
        let outcome = run_within("0.2", &Folder::new(), &["sort", &server.url]);
        outcome.assert_error(phrase);
        outcome.assert_error(&server.url);
    }
}

#[test]
fn secrets_reach_the_server_and_nothing_else() {
    let folder = Folder::new();
    run(&folder, &["sql", "SELECT 1 AS n", "-o", "t.parquet"]).bytes();
    let parquet = folder.read("t.parquet");
    let server = Server::new(move |request| {
        let is_known = request.header("authorization") == Some("Basic YW5uOmh1bnRlcjI=");
        match request.target.strip_suffix("?x=sesame").filter(|_| is_known) {
            Some("/a.xml") => request.file(b"<r><e n='1'/></r>", usize::MAX),
            Some("/bad.xml") => request.file(b"<r>", usize::MAX),
            Some("/t.csv") => request.file(b"n\n1\n", usize::MAX),
            Some("/t.parquet") => request.file(&parquet, usize::MAX),
            _ => request.reply(403, "", b""),
        }
    });
    let url =
        |name: &str| format!("{}/{name}?x=sesame", server.url.replace("//", "//ann:hunter2@"));
    let (xml, bad, gone) = (url("a.xml"), url("bad.xml"), url("gone.xml"));
    let mut queries = vec![format!("SELECT * FROM read_xml('{xml}', source => 'file')")];
    for table in ["a.xml", "t.csv", "t.parquet"].map(url) {
        queries.push(format!("SELECT count(*) FROM '{table}'"));
        queries.push(format!("EXPLAIN VERBOSE SELECT * FROM '{table}'"));
    }
    queries.push(format!("SELECT sum(n) FROM '{}'", url("t.parquet")));
    queries.push(format!(
        "CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{}'; SHOW CREATE TABLE t; SELECT * FROM t",
        url("t.parquet")
    ));
    let wrong = [
        format!("SELECT no FROM '{xml}'"),
        format!("SELECT 1 1 '{xml}'"),
        format!("FROM '{}'", url("no.parquet")),
    ];

    let mut good: Vec<Vec<&str>> = vec![
        vec!["sort", &xml, "--explain"],
        vec!["export", &xml, "--source", "file"],
        vec!["archive", "add", "versions", &xml],
        vec!["store", "load", "store", &xml],
    ];
    good.extend(queries.iter().map(|query| vec!["sql", query, "--explain"]));
    let mut failing: Vec<Vec<&str>> = vec![
        vec!["sort", &bad],
        vec!["sort", &gone],
        vec!["sort", &xml, "-o", &gone],
        vec!["sort", "--in-place", &xml],
        vec!["sort", &xml, "--dtd", &gone],
        vec!["stitch", "a", &xml],
    ];
    failing.extend(wrong.iter().map(|query| vec!["sql", query]));
    for (jobs, code) in [(good, 0), (failing, 2)] {
        for job in jobs {
            let outcome = run(&folder, &job);
            let all = format!("{}{}", String::from_utf8_lossy(&outcome.stdout), outcome.stderr);
            assert_eq!(outcome.code, Some(code), "{job:?}: {all}");
            let secrets = ["hunter2", "sesame", &hex::encode("hunter2")];
            assert!(!secrets.iter().any(|secret| all.contains(secret)), "{job:?}: {all}");
        }
    }
    assert_eq!(folder.shell("grep -rlE 'hunter2|sesame' .").code, Some(1));
    assert!(folder.text("versions/_archive.json").contains("ann:***@127.0.0.1"));
}

#[test]
fn two_addresses_that_differ_only_in_secrets_are_two_tables() {
    let server = Server::new(|request| {
        let content = format!("name\n{}\n", request.target.split_once('=').unwrap().1);
        request.reply(200, "", content.as_bytes())
    });
    let query = format!("FROM '{0}/t.csv?q=one' a, '{0}/t.csv?q=two' b", server.url);
    let printed = run(
        &Folder::new(),
        &["sql", &format!("SELECT a.name || b.name AS n {query}"), "--format", "csv"],
    );
    assert_eq!(printed.text(), "n\nonetwo\n");
}

#[test]
fn the_https_address_of_a_bucket_is_asked_for_as_a_web_address() {
    // The proxy takes every request, so none leaves this machine.
    let (store, proxy) = (StandIn::new(), Server::new(|request| request.reply(403, "", b"")));
    for host in
        ["dumps.s3.amazonaws.com", "s3.eu-west-1.amazonaws.com", "open.blob.core.windows.net"]
    {
        let mut command = store.command(&["sort", &format!("https://{host}/data/a.xml")]);
        command.envs(["HTTP_PROXY", "HTTPS_PROXY"].map(|name| (name, &proxy.url)));
        outcome(&mut command, b"").assert_error("cannot read");
        assert_eq!(proxy.requests().last().unwrap(), &format!("CONNECT {host}:443"));
    }
    assert!(proxy.requests().iter().all(|request| request.ends_with(":443")));
}

#[test]
fn a_small_output_is_put_to_a_web_server() {
    let store = StandIn::new();
    store.folder.write("in.xml", "<r><b/><a/></r>");
    store.run(&["sort", "in.xml", "-o", &format!("{}/dav/a%20b.xml", store.server.url)]).bytes();
    assert_eq!(store.text("dav/a b.xml"), "<r><a/><b/></r>");
    store.sql(&format!("COPY (SELECT 1) TO '{}/dav/t/' STORED AS CSV", store.server.url)).bytes();
    assert!(store.names()[1].starts_with("dav/t/"));
}

#[test]
fn the_types_and_the_rows_of_a_table_are_of_one_version() {
    fn content(request: &Request) -> &'static [u8] {
        if request.number == 0 { b"a,b\n1,2\n" } else { b"b,a\n2,001\n" }
    }
    let query = |server: Server| {
        run(
            &Folder::new(),
            &["sql", &format!("SELECT * FROM '{}/t.csv'", server.url), "--format", "csv"],
        )
    };
    let changed = query(Server::new(|request| request.file(content(request), usize::MAX)));
    assert!(changed.code == Some(2) && changed.stderr.contains("it has changed"), "{changed:?}");
    let made_anew = Server::new(|request| request.send(200, "", content(request)));
    assert_eq!(query(made_anew).text(), "a,b\n1,2\n");
}

#[test]
fn what_only_head_tells_counts_too() {
    let folder = Folder::with(&[("t.csv", "n\n1\n2\n")]);
    run(&folder, &["sql", "SELECT * FROM 't.csv'", "-o", "t.parquet"]).bytes();
    let sum = |name: &str, behaviour| {
        let server = serve(behaviour, folder.read(name));
        let query = format!("SELECT sum(n) AS n FROM '{}/{name}'", server.url);
        run(&folder, &["sql", &query, "--format", "csv"]).text()
    };
    let cut_once: Behaviour = |request, content| match (&*request.method, request.number) {
        ("GET", 0) => request.send(200, "", &content[..4]),
        _ => request.file(content, usize::MAX),
    };
    assert_eq!(sum("t.csv", cut_once), "n\n3\n");
    let without_tag: Behaviour = |request, content| match &*request.method {
        "GET" => request.reply(200, "", content),
        _ => request.file(content, usize::MAX),
    };
    assert_eq!(sum("t.parquet", without_tag), "n\n3\n");
}

#[test]
fn an_address_may_be_an_expression_or_one_of_a_list() {
    let server = Server::new(|request| request.reply(200, "", b"<r><e n='1'/></r>"));
    for paths in ["'URL?q=x&id=' || '7'", "['URL?q=x&id=7']", "path => 'URL?q=x&id=7'"] {
        let query = format!("SELECT * FROM read_xml({})", paths.replace("URL", &server.url));
        assert_eq!(run(&Folder::new(), &["sql", &query, "--format", "csv"]).text(), "_n\n1\n");
    }
    assert!(server.requests().iter().all(|request| request.ends_with("/?q=x&id=7")));
}
