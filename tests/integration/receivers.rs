//! An HTTP server and an SMTP server on loopback, which refuse what they are told to.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::{Duration, Instant};

pub struct Inbox<T> {
    pub port: u16,
    received: Receiver<T>,
}

impl<T> Inbox<T> {
    #[track_caller]
    pub fn next(&self) -> T {
        self.received.recv_timeout(Duration::from_secs(60)).expect("nothing was sent")
    }

    pub fn is_empty(&self) -> bool {
        self.received.try_recv().is_err()
    }
}

pub struct Post {
    pub arrived: Instant,
    pub headers: HashMap<String, String>,
    pub body: String,
}

/// Answers with each of `refusals`, a status and a header, and from then on with 200.
pub fn http(refusals: &'static [(u16, &str)]) -> Inbox<Post> {
    let (server, (sender, received)) = (tiny_http::Server::http("127.0.0.1:0").unwrap(), channel());
    let port = server.server_addr().to_ip().unwrap().port();
    thread::spawn(move || {
        let answers = refusals.iter().chain(std::iter::repeat(&(200, "Server: test")));
        for (mut request, (status, header)) in server.incoming_requests().zip(answers) {
            let headers =
                request.headers().iter().map(|own| (own.field.to_string().to_lowercase(), own.value.to_string()));
            let (headers, body) = (headers.collect(), std::io::read_to_string(request.as_reader()).unwrap());
            let _ = sender.send(Post { arrived: Instant::now(), headers, body });
            let header: tiny_http::Header = header.parse().unwrap();
            let _ = request.respond(tiny_http::Response::empty(*status).with_header(header));
        }
    });
    Inbox { port, received }
}

/// Gives everything that each client said. The first `refusals` messages get a temporary error.
pub fn smtp(refusals: usize) -> Inbox<String> {
    let (listener, (sender, received)) = (TcpListener::bind("127.0.0.1:0").unwrap(), channel());
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        for (number, client) in listener.incoming().map(Result::unwrap).enumerate() {
            let (mut said, mut is_in_data) = (String::new(), false);
            let answer = |text: &str| drop(write!(&client, "{text}\r\n"));
            answer("220 test");
            for line in BufReader::new(&client).lines().map_while(Result::ok) {
                said += &format!("{line}\n");
                match line.split(' ').next().unwrap() {
                    "." => {
                        is_in_data = false;
                        answer(if number < refusals { "451 try later" } else { "250 queued" });
                        let _ = sender.send(std::mem::take(&mut said));
                    }
                    _ if is_in_data => {}
                    "EHLO" => answer("250-test\r\n250 AUTH PLAIN"),
                    "AUTH" => answer("235 welcome"),
                    "DATA" => (answer("354 go on"), is_in_data = true).0,
                    "QUIT" => answer("221 bye"),
                    _ => answer("250 fine"),
                }
            }
        }
    });
    Inbox { port, received }
}
