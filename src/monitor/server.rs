//! Serves the live page on the loopback interface. It only reads, and on a thread of its own.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, TcpListener};
use std::thread;

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::{Router, routing};

use super::page;
use super::view::View;
use crate::{Error, Result};

/// The live page's server.
pub(crate) struct Server {
    listener: TcpListener,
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
                "port {port} {cause}; give 'monitor' another, or 0 for any free one"
            ))
        };
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(refuse)?;
        let port = listener.local_addr().map_err(refuse)?.port();
        Ok(Self { listener, port })
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}/", self.port)
    }

    /// Answers each request with a fresh view, until the process ends. Nothing waits for the
    /// thread, since it may be writing to a browser that has stopped reading.
    pub fn serve(&self, view: impl Fn() -> View + Clone + Send + Sync + 'static) -> Result<()> {
        self.spawn(routes(view))
            .map_err(|error| Error::Run(format!("the monitor cannot start: {error}")))
    }

    fn spawn(&self, routes: Router) -> io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        self.listener.set_nonblocking(true)?;
        let listener = {
            let _inside = runtime.enter();
            tokio::net::TcpListener::from_std(self.listener.try_clone()?)?
        };
        let serve = move || runtime.block_on(axum::serve(listener, routes).into_future());
        thread::Builder::new().name("monitor".into()).spawn(serve)?;
        Ok(())
    }
}

fn routes(view: impl Fn() -> View + Clone + Send + Sync + 'static) -> Router {
    let first_view = view.clone();
    let html = move || async move { Html(page::html(&first_view())) };
    let kind = [(header::CONTENT_TYPE, "application/json")];
    let json = move || async move { (kind, page::json(&view())) };
    Router::new()
        .route("/", routing::get(html))
        .route("/view.json", routing::get(json))
        .fallback((StatusCode::NOT_FOUND, "the page is at /\n"))
        .layer(middleware::from_fn(only_local))
}

async fn only_local(request: Request, next: Next) -> Response {
    const PRIVATE: [(header::HeaderName, &str); 3] = [
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::X_FRAME_OPTIONS, "DENY"),
    ];
    let hosts: Vec<_> = request.headers().get_all(header::HOST).iter().collect();
    if matches!(hosts[..], [host] if host.to_str().is_ok_and(is_local)) {
        (PRIVATE, next.run(request).await).into_response()
    } else {
        let cure = "open this page as 127.0.0.1 or localhost\n";
        (StatusCode::FORBIDDEN, cure).into_response()
    }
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
