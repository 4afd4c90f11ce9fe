//! A TCP relay on loopback, whose connections can be made to fail.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

#[derive(Clone, Copy, PartialEq)]
pub enum Line {
    Up,
    /// Connections are closed as soon as they are used.
    Down,
    /// Connections swallow all that is sent, and go on doing so when the line is up again.
    Silent,
    /// Each message for the server arrives, and every so many answers close the connection instead.
    LosingAnswers {
        one_in: u32,
    },
}

pub struct Relay {
    pub address: String,
    state: Arc<Mutex<State>>,
}

struct State {
    line: Line,
    rng: fastrand::Rng,
    failures: usize,
}

impl Relay {
    pub fn to(server: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let state = State { line: Line::Up, rng: fastrand::Rng::with_seed(15), failures: 0 };
        let (address, state) = (listener.local_addr().unwrap(), Arc::new(Mutex::new(state)));
        let (server, shared) = (server.to_owned(), Arc::clone(&state));
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(&server) else { continue };
                for (from, to, is_answer) in [(&client, &server, false), (&server, &client, true)] {
                    let (from, to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    let state = Arc::clone(&shared);
                    thread::spawn(move || forward(from, to, is_answer, &state));
                }
            }
        });
        Self { address: address.to_string(), state }
    }

    pub fn set(&self, line: Line) {
        self.state.lock().unwrap().line = line;
    }

    /// How often something has not been passed on.
    pub fn failures(&self) -> usize {
        self.state.lock().unwrap().failures
    }
}

fn forward(mut from: TcpStream, mut to: TcpStream, is_answer: bool, state: &Mutex<State>) {
    let (mut buffer, mut is_silent) = (vec![0; 64 << 10], false);
    let _ = to.set_nodelay(true);
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        let mut state = state.lock().unwrap();
        is_silent |= state.line == Line::Silent;
        let is_cut = match state.line {
            Line::Down => true,
            Line::LosingAnswers { one_in } => is_answer && state.rng.u32(..one_in) == 0,
            Line::Up | Line::Silent => false,
        };
        state.failures += usize::from(is_cut || is_silent);
        drop(state);
        if is_cut || !is_silent && to.write_all(&buffer[..count]).is_err() {
            break;
        }
    }
    let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
}
