//! Serves the live page on the loopback interface. It only reads, and on threads of its own.

use std::io::{self, Cursor, ErrorKind};
use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;
use std::thread;

use tiny_http::{Header, Method, Request, Response};

use super::page;
use super::view::View;
use crate::{Error, Result};

/// More than one, so that a browser that stops reading does not hold up the others.
const THREADS: usize = 4;

/// The live page's server. It stops listening when dropped.
pub(crate) struct Server {
    http: Arc<tiny_http::Server>,
    port: u16,
}

impl Server {
    /// Takes the port, or any free one for 0. Browsers wait until [`Self::serve`].
    pub fn bind(port: u16) -> Result<Self> {
        let refuse = |error: io::Error| {
            let cause = match error.kind() {
                ErrorKind::AddrInUse => "is in use".to_owned(),
                _ => format!("cannot be used ({error})"),
            };
            Error::setting(format!(
                "port {port} {cause}; give --monitor another, or 0 for any free one"
            ))
        };
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(refuse)?;
        let port = listener.local_addr().map_err(refuse)?.port();
        let http = tiny_http::Server::from_listener(listener, None);
        let http = Arc::new(http.map_err(|error| refuse(io::Error::other(error)))?);
        Ok(Self { http, port })
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}/", self.port)
    }

    /// Answers each request with a fresh view. The threads are never joined, since one may be
    /// writing to a browser that has stopped reading.
    pub fn serve(&self, view: impl Fn() -> View + Clone + Send + 'static) -> Result<()> {
        for _ in 0..THREADS {
            let (http, view) = (Arc::clone(&self.http), view.clone());
            let run = move || {
                http.incoming_requests()
                    .for_each(|request| respond(request, &view))
            };
            let started = thread::Builder::new().name("monitor".into()).spawn(run);
            started.map_err(|error| Error::Run(format!("the monitor cannot start: {error}")))?;
        }
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        (0..THREADS).for_each(|_| self.http.unblock());
    }
}

fn respond(request: Request, view: impl Fn() -> View) {
    // On dropping a request, tiny_http allocates the length that its unread body claims to have,
    // and a failed allocation would end the run.
    if request.body_length().is_some_and(|length| length > 1 << 16) {
        return std::mem::forget(request);
    }
    let mut hosts = request
        .headers()
        .iter()
        .filter(|header| header.field.equiv("Host"));
    let local = hosts
        .next()
        .is_some_and(|host| is_local(host.value.as_str()))
        && hosts.next().is_none();
    let path = request.url().split('?').next();
    let response = match (request.method(), path) {
        _ if !local => reply(
            403,
            "text/plain",
            "open this page as 127.0.0.1 or localhost\n".into(),
        ),
        (Method::Get | Method::Head, Some("/")) => reply(200, "text/html", page::html(&view())),
        (Method::Get | Method::Head, Some("/view.json")) => {
            reply(200, "application/json", page::json(&view()))
        }
        (Method::Get | Method::Head, _) => reply(404, "text/plain", "the page is at /\n".into()),
        _ => reply(405, "text/plain", "the monitor can only be read\n".into()),
    };
    // A browser may go away at any time.
    let _ = request.respond(response);
}

/// A web site can point its own name at 127.0.0.1, but its requests then still carry that name.
/// Any port will do, since an SSH tunnel changes it.
fn is_local(host: &str) -> bool {
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.parse::<u16>().is_ok() => name,
        _ => host,
    };
    ["127.0.0.1", "localhost", "[::1]"]
        .iter()
        .any(|local| name.eq_ignore_ascii_case(local))
}

fn reply(status: u16, kind: &str, body: String) -> Response<Cursor<Vec<u8>>> {
    let headers = [
        ("Content-Type", &*format!("{kind}; charset=utf-8")),
        ("Cache-Control", "no-store"),
        ("X-Content-Type-Options", "nosniff"),
        ("X-Frame-Options", "DENY"),
    ];
    let headers = headers
        .into_iter()
        .filter_map(|(name, value)| Header::from_bytes(name, value).ok());
    headers.fold(
        Response::from_data(body).with_status_code(status),
        Response::with_header,
    )
}
