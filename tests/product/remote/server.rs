//! A web server that behaves as a test tells it to.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

pub struct Server {
    /// `http://127.0.0.1:port`
    pub url: String,
    log: Arc<Mutex<Vec<String>>>,
}

/// A request whose body has not been read yet.
pub struct Request {
    pub method: String,
    /// The path and the query, as they were sent.
    pub target: String,
    /// How many with this method have come before it.
    pub number: usize,
    headers: HashMap<String, String>,
    pub stream: BufReader<TcpStream>,
}

impl Server {
    pub fn new(answer: impl Fn(&mut Request) -> io::Result<()> + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (answer, log) = (Arc::new(answer), Arc::new(Mutex::new(Vec::new())));
        let requests = Arc::clone(&log);
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (answer, log) = (Arc::clone(&answer), Arc::clone(&requests));
                std::thread::spawn(move || {
                    Request::read(stream, &log).map(|mut it| answer(&mut it))
                });
            }
        });
        Self { url, log }
    }

    /// The method and the target of each request so far.
    pub fn requests(&self) -> Vec<String> {
        self.log.lock().unwrap().clone()
    }
}

impl Request {
    fn read(stream: TcpStream, log: &Mutex<Vec<String>>) -> Option<Self> {
        let mut stream = BufReader::new(stream);
        let mut lines = stream.by_ref().lines().map_while(Result::ok);
        let first = lines.next()?;
        let (method, target) = first.rsplit_once(' ')?.0.split_once(' ')?;
        let header = |line: String| {
            line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()))
        };
        let headers = lines.map_while(header).collect();
        let mut log = log.lock().unwrap();
        let number = log.iter().filter(|earlier| earlier.starts_with(method)).count();
        log.push(format!("{method} {target}"));
        Some(Self { method: method.into(), target: target.into(), number, headers, stream })
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }

    pub fn length(&self) -> usize {
        self.header("content-length").map_or(0, |length| length.parse().unwrap())
    }

    pub fn body(&mut self) -> io::Result<Vec<u8>> {
        let mut body = vec![0; self.length()];
        self.stream.read_exact(&mut body).map(|()| body)
    }

    /// Sends `body` as it is. Each of the `headers` ends in a line break.
    pub fn send(&mut self, status: u16, headers: &str, body: &[u8]) -> io::Result<()> {
        let head = format!("HTTP/1.1 {status} X\nConnection: close\n{headers}\n");
        let body = if self.method == "HEAD" { &[] } else { body };
        self.stream.get_mut().write_all(&[head.replace('\n', "\r\n").as_bytes(), body].concat())
    }

    pub fn reply(&mut self, status: u16, headers: &str, body: &[u8]) -> io::Result<()> {
        self.send(status, &format!("Content-Length: {}\n{headers}", body.len()), body)
    }

    /// Serves a file with ranges and a tag, but sends no more than `most` bytes of it.
    pub fn file(&mut self, content: &[u8], most: usize) -> io::Result<()> {
        let (size, tag) = (content.len(), tag_of(content));
        let range = self.header("range").and_then(|range| range[6..].split_once('-'));
        let range =
            range.map(|(start, last)| match (start.parse().ok(), last.parse::<usize>().ok()) {
                (Some(start), last) => start..last.map_or(size, |last| size.min(last + 1)),
                (None, count) => size.saturating_sub(count.unwrap())..size,
            });
        let place = range.clone().map_or(String::new(), |range| {
            format!("Content-Range: bytes {}-{}/{size}\n", range.start, range.end - 1)
        });
        let (status, body) = range.map_or((200, content), |range| (206, &content[range]));
        let headers = format!(
            "Content-Length: {}\nETag: {tag}\nAccept-Ranges: bytes\n{place}\
             Last-Modified: Thu, 01 Jan 2026 00:00:00 GMT\n",
            body.len()
        );
        self.send(status, &headers, &body[..body.len().min(most)])
    }

    /// Says nothing until the client gives up.
    pub fn stall(&mut self) -> io::Result<()> {
        io::copy(&mut self.stream, &mut io::sink()).map(drop)
    }
}

pub fn tag_of(content: &[u8]) -> String {
    format!("\"{:08x}\"", crc32fast::hash(content))
}
